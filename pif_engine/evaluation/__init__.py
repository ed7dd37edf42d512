"""The paper's evaluation protocol and its report. docs/evaluation.md defines each measure."""
