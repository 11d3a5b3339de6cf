"""Our GCN beside one in torch, which also judges the attacks on edges, as it shares no code with the package."""

import time
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.harness import Bench, data_file
from benchmarks.studies import heading, line, read

SEEDS = range(3)


class Graph:
    """A graph of the data folder, with its split. Without one, 10% of its nodes train and 10% validate."""

    def __init__(self, name: str) -> None:
        dataset = read(f"graphs/{name}.npz")
        self.weights = dataset.weights
        self.features = dataset.features
        self.classes = dataset.target.astype(np.int64)
        nodes = np.random.default_rng(0).permutation(len(self.classes))
        drawn = np.split(nodes, [len(nodes) // 10, len(nodes) // 5])
        with np.load(data_file(f"graphs/{name}.npz")) as arrays:
            keys = ("idx_train", "idx_val", "idx_test")
            self.train, self.validation, self.test = (
                arrays.get(*pair) for pair in zip(keys, drawn, strict=True)
            )
        self.labeled = np.isin(np.arange(len(nodes)), self.train)

    def toggled(self, pairs: Any) -> Any:
        one_way = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=self.weights.shape)
        return abs(self.weights - one_way - one_way.T)


def _torch() -> Any:
    if find_spec("torch") is None:
        raise FileNotFoundError("torch is not installed; it is in the benchmarks extra")
    import torch

    return torch


def torch_logits(graph: Graph, weights: Any, features: Any, start: list[Any], dropout: float) -> list[Any]:
    """The outputs of every node after each of 200 epochs, from the parameters `start`."""
    torch = _torch()

    class Product(torch.autograd.Function):  # type: ignore[name-defined]
        """A SciPy matrix times a tensor, which on a CPU is faster than torch's sparse product."""

        @staticmethod
        def forward(context: Any, matrix: Any, values: Any) -> Any:
            context.matrix = matrix
            return torch.from_numpy(matrix @ values.detach().numpy())

        @staticmethod
        def backward(context: Any, gradient: Any) -> Any:
            return None, torch.from_numpy(context.matrix.T @ gradient.numpy())

    looped = weights + sparse.eye_array(weights.shape[0])
    roots = sparse.diags_array(looped.sum(axis=1) ** -0.5)
    smoother = sparse.csr_array(roots @ looped @ roots, dtype=np.float32)
    features = features.astype(np.float32)
    parameters = [torch.tensor(values, dtype=torch.float32, requires_grad=True) for values in start]
    first, first_bias, second, second_bias = parameters
    optimiser = torch.optim.Adam(parameters, lr=0.01, weight_decay=5e-4)
    labels = torch.from_numpy(graph.classes[graph.train])
    history = []
    for _ in range(201):
        hidden = torch.relu(Product.apply(smoother, Product.apply(features, first)) + first_bias)
        history.append((Product.apply(smoother, hidden @ second) + second_bias).detach().numpy())
        dropped = torch.nn.functional.dropout(hidden, dropout)
        logits = Product.apply(smoother[graph.train], dropped @ second) + second_bias
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(logits, labels).backward()
        optimiser.step()
    return history[1:]


def judged_accuracy(graph: Graph, weights: Any, nodes: Any) -> float:
    """As attacks are usually judged: on unscaled features, at the epoch that is best on the validation nodes."""
    n_classes = graph.classes.max() + 1
    shapes = [(graph.features.shape[1], 16), (16,), (16, n_classes), (n_classes,)]
    accuracies = []
    for seed in SEEDS:
        _torch().manual_seed(seed)
        generator = np.random.default_rng(seed)
        start = [generator.uniform(-1, 1, shape) / np.sqrt(shape[-1]) for shape in shapes]
        history = torch_logits(graph, weights, graph.features, start, dropout=0.5)
        is_right = np.argmax(history, axis=2) == graph.classes
        accuracies.append(is_right[is_right[:, graph.validation].mean(axis=1).argmax(), nodes].mean())
    return float(np.mean(accuracies))


def against_torch(bench: Bench) -> None:
    from scipy.special import softmax

    from graphpoison.victims.gcn import GCN
    from graphpoison.victims.parts.network import Network

    heading("test accuracy", "our GCN", "seconds a fit", "torch, with validation")
    for name in ("cora_prognn", "cora", "pubmed"):
        graph = Graph(name)
        data = graph.features, graph.classes, graph.weights, graph.labeled
        begun = time.process_time()
        fits = [Network(True, **GCN().options, random_state=seed).fit(*data) for seed in SEEDS]
        seconds = (time.process_time() - begun) / len(fits)
        ours = np.mean([(fit.transduction_ == graph.classes)[graph.test] for fit in fits])
        line(name, float(ours), f"{seconds:.1f}", judged_accuracy(graph, graph.weights, graph.test))

        network = Network(True, **GCN(dropout=0).options, random_state=0).fit(*data)
        sizes = graph.features.shape[1], graph.classes.max() + 1
        start = network.first_parameters(*sizes, np.random.default_rng(0))
        features = graph.features / np.sqrt((graph.features**2).sum(axis=1).mean())
        theirs = softmax(torch_logits(graph, graph.weights, features, start, dropout=0)[-1], axis=1)
        gap = np.abs(theirs - network.label_distributions_).max()
        bench.agree(
            f"from one start and without dropout, probabilities differ by at most {gap:.1g}", gap < 0.02
        )
