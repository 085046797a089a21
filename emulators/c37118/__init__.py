"""The IEEE C37.118.2 wire format, in its 2005 and 2011 versions. Nothing here opens a socket."""
