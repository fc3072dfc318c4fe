"""`harjax phone`: a web page that records labelled motion, and names it live."""
