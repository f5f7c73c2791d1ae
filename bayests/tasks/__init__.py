"""Running independent tasks on any executor, and keeping each result as it is finished."""
