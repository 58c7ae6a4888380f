"""The works that the models cite."""

DARMANIS = "M. Darmanis, BSc thesis on swirling flow between concentric cylinders, University of West Attica (2022)"
TSANTOUKLAS = "N. Tsantouklas, MSc thesis on synthetic jets and heated line sources, University of Thessaly (2014)"
HOZEJOWSKA = (
    "S. Hożejowska and L. Hożejowski, error analysis of the heat transfer coefficient in a minichannel, "
    "Kielce University of Technology"
)
SLURRY = "Greek study of particle-laden food in a double-pipe heat exchanger (experiments of 2013, author unknown)"
COOLPROP = "Polynomial fitted to CoolProp 8.1 at 101325 Pa"
