"""One function for each format, `read_<format>(file, options, remarks)`. `io.formats` chooses among them."""
