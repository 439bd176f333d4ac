"""From a table in memory, long, wide or a listing of claims, to checked contents."""
