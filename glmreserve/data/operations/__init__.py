"""From checked contents to others: coarser, added up, or another library's."""
