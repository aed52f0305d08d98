"""Traces the maximum Doppler frequency in raw audio or I/Q, at any sampling ratio.

`streaming` cuts a recording into windows of some seconds, and `window` traces each one, giving a `trace.Trace`.

At the full rate, `frames` takes periodograms and `interference` looks for a buzz in them. `max_frequency` then
alternates between the spectra of the noise and the flow (`background`) and the path of the flow's edge (`edge_path`).

Thinned audio is traced by multiple imputation. `thinned` prepares the kept samples, `spectrum_model` fits their
`likelihood`, and `imputation` draws full-rate audio from the fit. Each draw is traced, and `pooling` joins the traces.
"""
