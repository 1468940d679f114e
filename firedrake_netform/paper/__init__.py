"""The paper, reproduced: experiments, their figures, and a verdict on each claim."""
