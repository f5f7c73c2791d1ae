"""Matplotlib figures of plain tables. They follow the user's style and colour cycle."""
