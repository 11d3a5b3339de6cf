"""Manifold regularisation with moved labelled rows, which change both the loss and the graph."""

import numpy as np

from graphpoison.attacks.rows.gradient.response import Gradient, Response
from graphpoison.core.arrays import Floats, Matrix
from graphpoison.graph.gaussian import GaussianGraph
from graphpoison.victims.manifold_regularization import ManifoldSystem


class ManifoldResponse(Response):
    def _fit_flops(self, n_rows: int, n_columns: int) -> float:
        is_wide = self.problem.features.shape[1] > n_rows
        return 3.0 * n_rows**2 * (n_rows if is_wide else n_columns)

    def _factorise(self, features: Matrix) -> None:
        problem = self.problem
        vars(self).pop("_system", None)  # free the old matrices first
        graph = GaussianGraph(features, problem.gamma)
        self._system = ManifoldSystem(graph, problem.labeled, problem.model.ridge, problem.model.beta)
        self._weights = self.moving.weights(features)

    def _respond(self, features: Matrix, shift: Floats) -> tuple[Floats, Gradient]:
        system, labeled, labels = self._system, self.problem.labeled, self.problem.label_columns
        design, weights = system.shifted(features), self.moving.weights(features)
        added = system.edge_factor * (weights - self._weights)
        added[labeled] /= 2  # an edge between two labels stands twice
        added_degrees = added.sum(axis=1, keepdims=True)
        added_degrees[labeled, 0] += added.sum(axis=0)

        def penalty(values: Floats) -> Floats:
            product = system.penalty(values) + added_degrees * values - added @ values[labeled]
            product[labeled] -= added.T @ values
            return product

        def solve(node_values: Floats) -> Floats:
            def preconditioned(x: Floats) -> Floats:
                return system.solve(system.ridge * x + design.T @ penalty(design @ x))

            right_side = system.solve(design.T @ node_values)
            return self._iterate(preconditioned, right_side) if moved else right_side

        moved = bool(added.any() or abs(design[labeled] - system.features[labeled]).max())
        targets = np.zeros((features.shape[0], labels.shape[1]))
        targets[labeled] = labels - labels.mean(axis=0)
        coefficients = solve(targets)
        fitted = design @ coefficients

        def gradient(slope: Floats) -> Floats:
            by_fitted = np.zeros(fitted.shape)
            by_fitted[self.problem.rows] = slope
            by_fitted[labeled] = -slope.sum(axis=0) / len(labeled)  # through the intercept
            adjoint = solve(by_fitted)
            spread = design @ adjoint
            direct = self.moving.outer((by_fitted - penalty(spread))[labeled], coefficients)
            direct += self.moving.outer((targets - penalty(fitted))[labeled], adjoint)
            own = (spread * fitted).sum(axis=1)
            across = own[:, None] + own[labeled] - spread @ fitted[labeled].T - fitted @ spread[labeled].T
            return direct + self.moving.pull(features, shift, -system.edge_factor * weights * across)

        return fitted[self.problem.rows] - fitted[labeled].mean(axis=0) + labels.mean(axis=0), gradient
