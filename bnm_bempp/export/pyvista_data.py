from .surfaces import solution_dataset as solution_dataset
