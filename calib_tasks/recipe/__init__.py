"""The recipe: what a methodologist declares."""

from calib_tasks.recipe.document import load_recipe
from calib_tasks.recipe.model import Recipe
