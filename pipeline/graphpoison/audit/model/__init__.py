"""An audit's model, taken away: its file, its predictions for new rows, and the reasons for its own."""
