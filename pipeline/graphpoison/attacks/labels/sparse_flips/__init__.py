"""The flip search on a sparse K with many labels. Its cost follows the stored entries."""
