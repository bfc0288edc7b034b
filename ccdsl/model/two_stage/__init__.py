"""The structure of a second stage: its independent blocks, what each minimises, and its critical outcomes."""

from ccdsl.model.two_stage.blocks import Block, blocks_of, is_coupled
from ccdsl.model.two_stage.costs import part_with, stacked

__all__ = ["Block", "blocks_of", "is_coupled", "part_with", "stacked"]
