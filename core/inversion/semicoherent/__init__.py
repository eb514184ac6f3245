"""The semi-coherent waveform search, for rock in which the model's travel times are wrong by a period or more.

Model errors are shared by neighbouring rays. So the scan sums waveforms coherently only within groups of neighbouring
receivers, for one phase at a time, and adds the groups' energies. Each candidate is then fitted across the whole array,
with every arrival free to shift as far as the earth's measured roughness allows. The groups are as large as that
roughness permits: one group for the whole array is a fully coherent scan, and groups of one receiver are an energy
stack. Start reading at `search`.

Summing coherently in parts and incoherently between them is a usual remedy for model errors, as in broadband
matched-field processing (Baggeroer, Kuperman and Mikhalevsky, 1993). This form of it is Focalis's own.

Throughout, records are divided by their noise, so an energy is a sum of squares in units of the noise variance.
"""
