"""The evaluation protocol of the paper's Section V. docs/models.md defines its steps, its measures and its report."""
