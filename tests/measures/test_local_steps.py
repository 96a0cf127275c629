"""The descent and the projection that all searches share, on functions with known answers."""

import numpy as np

from polyconvex._measures.local_steps import descend, project


def double_wells(wells, starts, **options):
    """Row k descends (x² − wells[k]²)²."""
    squares = np.square(wells)

    def heights(x, rows):
        return (x[:, 0] ** 2 - squares[rows]) ** 2

    def derivatives(x, rows):
        return 4 * x * (x**2 - squares[rows, None]), (12 * x**2 - 4 * squares[rows, None])[..., None]

    return descend(heights, derivatives, np.array(starts, dtype=float)[:, None], 40, **options)[0][:, 0]


def test_each_row_reaches_its_own_minimiser_even_from_a_hilltop():
    np.testing.assert_allclose(double_wells([1, 2, 3], [0.01, -5, 3]), [1, -2, 3], atol=1e-12)


def test_descent_stops_at_the_radius_the_slope_and_the_goal():
    assert 2 <= double_wells([9], [1], radius=2)[0] <= 3
    assert double_wells([1], [1.001], flat=0.01)[0] == 1.001
    near, far = double_wells([1, 1], [1.1, 9], goal=0.01)
    assert abs(near - 1) < 1e-12 and far >= 8


def test_projection_moves_only_what_misses_and_reports_what_cannot_arrive():
    """The constraint |x|² ≥ 1 is given twice. Its gradient vanishes at 0."""

    def misses(x):
        return np.minimum(np.sum(x**2, axis=1, keepdims=True) - 1, 0).repeat(2, axis=1)

    starts = np.array([[0.03, 0.04], [2, 0], [0, 0]])
    points, missed = project(misses, lambda x: 2 * x[:, None].repeat(2, axis=1), starts, 20)
    np.testing.assert_allclose(points[0] / np.linalg.norm(points[0]), [0.6, 0.8])
    np.testing.assert_array_equal(points[1:], starts[1:])
    assert missed.tolist() == [[0, 0], [0, 0], [-1, -1]]
