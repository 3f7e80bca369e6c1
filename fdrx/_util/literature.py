"""The papers that fdrx cites, so that a user can cite them too."""

import re

_PAPERS = """\
Barber and Candès (2015). Controlling the false discovery rate via knockoffs. Annals of Statistics
    43.
Benjamini and Bogomolov (2014). Selective inference on multiple families of hypotheses. JRSS B 76.
Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. JRSS B 57.
Benjamini and Hochberg (2000). On the adaptive control of the false discovery rate in multiple
    testing with independent statistics. Journal of Educational and Behavioral Statistics 25.
Benjamini and Liu (1999). A step-down multiple hypotheses testing procedure that controls the false
    discovery rate under independence. Journal of Statistical Planning and Inference 82.
Benjamini and Yekutieli (2001). The control of the false discovery rate in multiple testing under
    dependency. Annals of Statistics 29.
Benjamini, Krieger and Yekutieli (2006). Adaptive linear step-up procedures that control the false
    discovery rate. Biometrika 93.
Blanchard and Roquain (2009). Adaptive false discovery rate control under independence and
    dependence. Journal of Machine Learning Research 10.
Bonferroni (1936). Teoria statistica delle classi e calcolo delle probabilità. Pubblicazioni del R.
    Istituto Superiore di Scienze Economiche e Commerciali di Firenze 8.
Chi and Tan (2008). Positive false discovery proportions: intrinsic bounds and adaptive control.
    Statistica Sinica 18.
Devlin and Roeder (1999). Genomic control for association studies. Biometrics 55.
Efron (1979). Bootstrap methods: another look at the jackknife. Annals of Statistics 7.
Efron (2004). Large-scale simultaneous hypothesis testing: the choice of a null hypothesis. JASA 99.
Fan, Grama and Liu (2015). Exponential inequalities for martingales with applications. Electronic
    Journal of Probability 20.
Farcomeni (2007). Some results on the control of the false discovery rate under dependence.
    Scandinavian Journal of Statistics 34.
Fisher (1935). The logic of inductive inference. Journal of the Royal Statistical Society 98.
Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels. Journal of
    Business and Economic Statistics 1.
Gavrilov, Benjamini and Sarkar (2009). An adaptive step-down procedure with proven FDR control under
    independence. Annals of Statistics 37.
Genovese, Roeder and Wasserman (2006). False discovery control with p-value weighting. Biometrika
    93.
Goeman and Solari (2011). Multiple testing for exploratory research. Statistical Science 26.
Hemerik and Goeman (2018). False discovery proportion estimation by permutations: confidence for
    significance analysis of microarrays. JRSS B 80.
Guo and Rao (2008). On control of the false discovery rate under no assumption of dependency.
    Journal of Statistical Planning and Inference 138.
Guo and Romano (2007). A generalized Sidak-Holm procedure and control of generalized error rates
    under independence. Statistical Applications in Genetics and Molecular Biology 6.
Hochberg (1988). A sharper Bonferroni procedure for multiple tests of significance. Biometrika 75.
Holland and Copenhaver (1987). An improved sequentially rejective Bonferroni test procedure.
    Biometrics 43.
Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of
    Statistics 6.
Hommel (1983). Tests of the overall hypothesis for arbitrary dependence structures. Biometrical
    Journal 25.
Hommel (1988). A stagewise rejective multiple test procedure based on a modified Bonferroni test.
    Biometrika 75.
Ignatiadis and Huber (2021). Covariate powered cross-weighted multiple testing. JRSS B 83.
Langaas, Lindqvist and Ferkingstad (2005). Estimating the proportion of true null hypotheses, with
    application to DNA microarray data. JRSS B 67.
Lehmann and Romano (2005). Generalizations of the familywise error rate. Annals of Statistics 33.
MacDonald and Liang (2019). Dynamic adaptive procedures for false discovery rate estimation and
    control. Preprint.
Maris and Oostenveld (2007). Nonparametric statistical testing of EEG- and MEG-data. Journal of
    Neuroscience Methods 164.
Nettleton et al. (2006). Estimating the number of true null hypotheses from a histogram of p values.
    Journal of Agricultural, Biological, and Environmental Statistics 11.
Phipson and Smyth (2010). Permutation p-values should never be zero. Statistical Applications in
    Genetics and Molecular Biology 9.
Pounds and Cheng (2006). Robust estimation of the false discovery rate. Bioinformatics 22.
Romano and Wolf (2005). Exact and approximate stepdown methods for multiple hypothesis testing. JASA
    100.
Sarkar (1998). Some probability inequalities for ordered MTP2 random variables: a proof of the Simes
    conjecture. Annals of Statistics 26.
Šidák (1967). Rectangular confidence regions for the means of multivariate normal distributions.
    JASA 62.
Smyth (2004). Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments. Statistical Applications in Genetics and Molecular Biology 3.
Soloff, Xiang and Fithian (2024). The edge of discovery: controlling the local false discovery rate
    at the margin. Annals of Statistics 52.
Storey and Tibshirani (2003). Statistical significance for genomewide studies. PNAS 100.
Storey, Taylor and Siegmund (2004). Strong control, conservative point estimation and simultaneous
    conservative consistency of false discovery rates: a unified approach. JRSS B 66.
van der Laan, Dudoit and Pollard (2004). Augmentation procedures for control of the generalized
    family-wise error rate and tail probabilities for the proportion of false positives. Statistical
    Applications in Genetics and Molecular Biology 3.
Wang and Ramdas (2022). False discovery rate control with e-values. JRSS B 84.
Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.
Zeisel, Zuk and Domany (2011). FDR control with adaptive procedures and FDR monotonicity. Annals of
    Applied Statistics 5.
"""
#: Each paper, by its authors and year, as in "Holm 1979".
PAPERS: dict[str, str] = {}


def add(papers: str) -> None:
    """List papers, each starting a line. A method's module may list its own."""
    for paper in re.split(r"\n(?=\S)", papers):
        PAPERS[re.sub("[()]", "", paper[: paper.index(")")])] = " ".join(paper.split())


add(_PAPERS)


def cited_in(text: str) -> list[str]:
    """The papers whose authors and year are in a text."""
    words = " ".join(text.replace("(", "").split())
    return [paper for key, paper in PAPERS.items() if key in words]
