"""What every other package uses: arrays, checks, messages, files, stored formats, compiling and resources."""
