"""The Heligman-Pollard law: its forms, its coordinates, their walk, and its parameters given a curve."""
