"""Plain Array API code: the definition of everything, and the fallback."""
