"""The recipe: what a methodologist declares."""

from calib_tasks.recipe.loading import load_recipe
from calib_tasks.recipe.model import Recipe

__all__ = ["Recipe", "load_recipe"]
