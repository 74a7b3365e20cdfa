"""Only the cycle changes a state."""

from reanalysis.assembly import models
from reanalysis.assembly.engine import assemble
from reanalysis.runfile.reading import load
from tests.reanalysis.runner.test_session import TWIN
from transport.times import STEP


def test_observing_and_solving_change_neither_the_state_nor_the_batches():
    settings = load(
        TWIN,
        {
            "observations.A.planted_bias.offset": 60,
            "observations.C.orbit.retrieval": "limb",
            "filter.growth_scale": 0.1,
        },
    )
    engine = assemble(settings, models.build(settings, resuming=False), [[]] * 3, {}, None)
    engine.advance()
    state = engine.state

    def everything():
        given = [array for b in batches for array in (b.status, *vars(b.scenes).values())]
        return [array.tobytes() for array in (*state.arrays().values(), *given)]

    state.time += 12 * STEP
    batches = [b for each in engine.instruments if (b := each.take(state.time - STEP))]
    before, sigmas = everything(), []
    for _ in range(2):
        comparisons = engine.cycle.observe(state, batches)
        covariance = comparisons[-1].background.covariance
        assert (covariance.sigma > state.errors.sigma).any()
        analysis = engine.cycle.solver.solve([c.innovations for c in comparisons], covariance)
        assert analysis.relative is not None
        sigmas.append(analysis.sigma.tobytes())
    assert (everything() == before, sigmas[0] == sigmas[1]) == (True, True)
