"""The data sets that have a name: built in, or published and downloaded."""
