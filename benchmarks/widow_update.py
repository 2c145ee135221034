"""The 2015 widow rockfish assessment, brought to 2019 with only its catches.

python benchmarks/widow_update.py

The design, fixed before any result was seen:

- The stock is the 2015 model, with data to 2014, fitted from its published estimates. Its forecast
  takes each fleet's landings for 2015-2018 from the 2019 data file, as retained catch. Nothing else
  comes from the 2019 assessment, and nothing else in the model or its forecast is changed.
- It is focal. The lenders are summaries, and no widow assessment is among them. The index covers
  1975-2018.
- The main result is the averaged link with the traits table, and with the lenders that were
  assessed by 2019. Three others are reported beside it: the marginal link, and both links with all
  lenders, which is hindsight, since the others saw data after 2019.
- The comparison is with the 2019 assessment at its published estimates. The main figure is the
  error in the OFL for 2019. The others are spawning output and depletion in 2019, and the root mean
  square error in the deviations of 2009-2016.
- The 2019 assessment is no truth. It has four more years of data, and some other fixed parameters.
"""

# Their data end in 2018 or before. Those of all the others run to 2020 or later.
ASSESSED_BY_2019 = (
    "blue_ca",
    "blue_or",
    "bocaccio",
    "cabezon_nca",
    "cabezon_or",
    "cabezon_sca",
    "darkblotched",
    "gopher",
    "hake",
    "pop",
    "scorpionfish",
    "yelloweye",
)
