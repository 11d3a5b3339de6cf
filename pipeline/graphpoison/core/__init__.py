"""What every other package uses: array types, checks, messages, files, compiling and the machine's resources."""
