"""The worst case if all the labels of one group, such as an annotator's, may be wrong."""
