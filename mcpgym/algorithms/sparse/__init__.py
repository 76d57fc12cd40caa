"""The paper's sparse LMMSE equalizer and dynamic clustering, compiled."""
