"""Published tables and improvement scales: their files, and the bases that they make."""
