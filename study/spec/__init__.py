"""The study file's sections, and the Python that each stands for."""
