"""Reading triangles from files, as people save them."""
