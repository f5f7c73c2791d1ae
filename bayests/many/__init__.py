"""The same models on each of many series: a task for each series, and tables across them."""
