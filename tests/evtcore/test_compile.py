from evtcore._compile import kernel, vector_kernel


@kernel
def cancel(large, small):
    return (large + small) - large


@vector_kernel
def caller(large, small):
    return cancel(large, small)


def test_a_kernel_rounds_the_same_whoever_calls_it_first():
    caller(1e17, 1.0)
    # Reordered, the sum would be 1.
    assert cancel(1e17, 1.0) == 0.0
