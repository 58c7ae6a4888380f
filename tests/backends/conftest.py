import platform

import pytest

from mcuq.backends.compiled import machine

AVX2_ALONE = machine.Processor("haswell", "")


@pytest.fixture(scope="module", params=["this processor", "AVX2 alone"])
def _each_processor(request):
    """Build the generated code for the host, and then with no wider instructions than those of AVX2."""
    if machine.obstacle():
        pytest.skip(machine.obstacle())
    if request.param == "this processor":
        yield
        return
    if platform.machine() not in ("x86_64", "AMD64") or "+avx2" not in machine.host().features.split(","):
        pytest.skip("this processor has no AVX2")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "host", lambda: AVX2_ALONE)
        yield
