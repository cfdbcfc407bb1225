"""What the commands print, as blocks of text and tables that `layout` fits to a console."""
