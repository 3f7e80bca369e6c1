"""Tools that know no statistics, and import nothing else of fdrx."""
