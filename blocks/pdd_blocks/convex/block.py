"""`Convex`, which loads cvxpy only when it meets a problem."""

from typing import Any

from pdd import Block, InputError, Penalty, Problem
from pdd_blocks.convex.description import Description


class Convex(Description):
    """A block that cvxpy solves. The dual and penalty terms and the variable's set are added.

    Args:
        model: gives a `cvxpy.Problem` with the block's own objective and constraints. It takes, by
            name, the block's variables as Variables, and other variables and `data` as Parameters.
        data: functions of the state, such as the slope of a linearisation.
        below_zero: for each of the problem's inequalities that is not affine in the block, a
            function like `model` that gives it, or a tight upper bound, as a convex expression.
        attributes: cvxpy's for a variable or for data, such as `{"q": {"PSD": True}}`.
        solver, options: as for `cvxpy.Problem.solve`.

    Example:
        >>> import cvxpy as cp
        >>> import pdd
        >>> from pdd_blocks import Convex
        >>> block = Convex(lambda x: cp.Problem(cp.Minimize(cp.sum_squares(x)), [x[0] >= 3]))
        >>> result = pdd.minimize(
        ...     lambda x: x @ x, {"x": [4, 0]}, equal=lambda x: x[0] + x[1] - 4, blocks={"x": block}
        ... )
        >>> print(result.x["x"].round(3))
        [3. 1.]
    """

    def for_problem(self, problem: Problem[Any], name: str) -> Block[Any]:
        """The block that updates `name` in this problem."""
        from pdd_blocks.convex.update import ConvexUpdate

        return ConvexUpdate(self, problem, name)

    def __call__(self, state: Any, penalty: Penalty) -> Any:
        raise InputError("a Convex block needs its problem: call problem.blocks[name] instead")
