"""The works that the methods text cites."""

from bids_clustcorr._outputs.steps import Steps

# A text cites a work by containing its key.
REFERENCES = {
    "Behzadi et al., 2007": (
        "Behzadi Y, Restom K, Liau J, Liu TT (2007). A component based noise correction method (CompCor) for BOLD and"
        " perfusion based fMRI. NeuroImage 37(1), 90–101."
    ),
    "Benjamini and Hochberg, 1995": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach to "
        "multiple testing. Journal of the Royal Statistical Society B 57(1), 289–300."
    ),
    "Bridgeford et al., 2021": (
        "Bridgeford EW, Wang S, Wang Z, et al. (2021). Eliminating accidental deviations to minimize generalization "
        "error and maximize replicability: applications in connectomics and genomics. PLoS Computational Biology "
        "17(9), e1009279."
    ),
    "Cicchetti, 1994": (
        "Cicchetti DV (1994). Guidelines, criteria, and rules of thumb for evaluating normed and standardized "
        "assessment instruments in psychology. Psychological Assessment 6, 284."
    ),
    "Dice, 1945": (
        "Dice LR (1945). Measures of the amount of ecologic association between species. Ecology 26(3), 297–302."
    ),
    "Fair et al., 2020": (
        "Fair DA, Miranda-Dominguez O, Snyder AZ, et al. (2020). Correction of respiratory artifacts in MRI head "
        "motion estimates. NeuroImage 208, 116400."
    ),
    "Finn et al., 2015": (
        "Finn ES, Shen X, Scheinost D, et al. (2015). Functional connectome fingerprinting: identifying individuals "
        "using patterns of brain connectivity. Nature Neuroscience 18(11), 1664–1671."
    ),
    "Henderson, 1953": (
        "Henderson CR (1953). Estimation of variance and covariance components. Biometrics 9(2), 226–252."
    ),
    "Lbath et al., 2024": (
        "Lbath H, Petersen A, Meiring W, Achard S (2024). Clustering-Based Inter-Regional Correlation Estimation. "
        "Computational Statistics & Data Analysis 191."
    ),
    "Lin, 1989": (
        "Lin LI (1989). A concordance correlation coefficient to evaluate reproducibility. Biometrics 45(1), 255–268."
    ),
    "McGraw and Wong, 1996": (
        "McGraw KO, Wong SP (1996). Forming inferences about some intraclass correlation coefficients. Psychological "
        "Methods 1(1), 30–46."
    ),
    "Percival and Walden, 2000": (
        "Percival DB, Walden AT (2000). Wavelet Methods for Time Series Analysis. Cambridge University Press."
    ),
    "Power et al., 2012": (
        "Power JD, Barnes KA, Snyder AZ, Schlaggar BL, Petersen SE (2012). Spurious but systematic correlations in "
        "functional connectivity MRI networks arise from subject motion. NeuroImage 59(3), 2142–2154."
    ),
    "Shou et al., 2013": (
        "Shou H, Eloyan A, Lee S, et al. (2013). Quantifying the reliability of image replication studies: the image "
        "intraclass correlation coefficient (I2C2). Cognitive, Affective, & Behavioral Neuroscience 13(4), 714–724."
    ),
    "Shrout and Fleiss, 1979": (
        "Shrout PE, Fleiss JL (1979). Intraclass correlations: uses in assessing rater reliability. Psychological "
        "Bulletin 86(2), 420–428."
    ),
    "Ward, 1963": (
        "Ward JH (1963). Hierarchical grouping to optimize an objective function. Journal of the American Statistical"
        " Association 58(301), 236–244."
    ),
}


def references_of(text: str, steps: Steps) -> list[str]:
    """The works that a text cites, and those of the atlases."""
    references = {reference for key, reference in REFERENCES.items() if key in text}
    for atlas in steps.atlases:
        references.update(atlas.citation.splitlines())
    return sorted(references)
