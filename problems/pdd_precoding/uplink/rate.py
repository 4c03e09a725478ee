"""The dual uplink as a smooth function of one vector: V_RF, U_RF, then the users' precoders C."""

import numpy as np
from attrs import evolve

from pdd import Array, ComplexArray
from pdd_blocks.phases.smooth import Landscape, Layout
from pdd_precoding.model.system import System
from pdd_precoding.uplink.kernel import minus_rate

_NO_V, _NO_U = np.empty((0, 0), complex), np.empty((0, 0, 0), complex)
_FAINTEST = 1e-3
_LAST_BITS = 2**20
_TRACE = 1e-2


class Uplink:
    """Minus the weighted rate in nats, summed over subcarriers. `digital` has only C."""

    def __init__(self, system: System, *, digital: bool = False) -> None:
        self.system, self.digital = system, digital
        tones, users, streams = system.subcarriers, system.users, system.streams
        if digital:
            self.layout = Layout([(tones, users, system.rx, streams)])
        else:
            analog = [(system.tx, system.tx_rf), (users, system.rx, system.rx_rf)]
            shapes = [*analog, (tones, users, system.rx_rf, streams)]
            self.layout = Layout(shapes, [system.tx_handler, system.rx_handler])
        self._v_bb = np.empty(
            (tones, system.tx if digital else system.tx_rf, users * streams), complex
        )

    def __call__(self, x: ComplexArray) -> tuple[float, ComplexArray]:
        gradient = np.zeros(x.size, complex)
        return self._evaluate(x, gradient)[0], gradient

    def v_bb(self, x: ComplexArray) -> Array:
        """The downlink's digital precoder, up to its scale. Its rate is at least the uplink's."""
        self(x)
        return self._v_bb.copy()

    def landscape(self, x: ComplexArray) -> Landscape:
        """The function with its scale near x: errors in the phases act as lost power."""
        price = self._evaluate(x, np.zeros(x.size, complex))[1]
        return Landscape(self, self.layout, max(price, 1e-12))

    def _evaluate(self, x: ComplexArray, gradient: ComplexArray) -> tuple[float, float]:
        absent = [_NO_V, _NO_U] if self.digital else []
        v, u, c = absent + self.layout.split(x)
        in_v, in_u, in_c = absent + self.layout.split(gradient)
        h, weights = self.system.h, self.system.weights
        return minus_rate(h, weights, v, u, c, in_v, in_u, in_c, self._v_bb)


def conditioned(system: System) -> System:
    """The system to search on, which has the same best design.

    Users of weight zero are silenced. Channels so faint that the rate would drown in rounding
    errors are amplified: down there it is linear in the power. The last bits, in which the same
    problem in other units differs, are rounded off, since a long search would magnify them.
    """
    h = system.h * (system.weights > 0)[:, None, None]
    if 1e-140 < (size := abs(h).max()) < _FAINTEST:
        h *= _FAINTEST / size
    mantissas = h.view(np.int64)
    mantissas += _LAST_BITS // 2
    mantissas &= -_LAST_BITS
    return evolve(system, h=h)


def senders(system: System, u_bb: Array, w: Array, fallback: Array) -> Array:
    """The uplink precoders C = U_BB W^(1/2) of a downlink design, with a trace of `fallback`.

    A stream with no power has no gradient, and without the trace could never come back.
    """
    values, vectors = np.linalg.eigh(w)
    c = u_bb @ (vectors * np.sqrt(np.maximum(values, 0) * system.weights[:, None])[..., None, :])
    size = np.linalg.norm(c)
    return np.asarray(c / (size or 1) + fallback * (_TRACE / np.linalg.norm(fallback)))
