"""Which child heads a constituent of the Penn treebanks. The English rules follow Collins 1999."""

from collections.abc import Sequence

from lmsmt.corpus.languages import base_language

# A rule is a series of searches. Each goes from the left (>) or from the right (<), and takes the first
# child that has any of its labels. If all fail, the first search's direction picks a child.
_ENGLISH = {
    "ADJP": ">NNS >QP >NN >$ >ADVP >JJ >VBN >VBG >ADJP >JJR >NP >JJS >DT >FW >RBR >RBS >SBAR >RB",
    "ADVP": "<RB <RBR <RBS <FW <ADVP <TO <CD <JJR <JJ <IN <NP <JJS <NN",
    "CONJP": "<CC <RB <IN",
    "FRAG": "<",
    "LST": "<LS <:",
    "NAC NML NP NX": "<NN,NNP,NNPS,NNS,NX,NML,POS,JJR >NP <$,ADJP,PRN <CD <JJ,JJS,RB,QP",
    "PP WHPP": "<IN <TO <VBG <VBN <RP <FW",
    "PRT": "<RP",
    "QP": ">$ >IN >NNS >NN >JJ >RB >DT >CD >QP >JJR >JJS",
    "RRC": "<VP <NP <ADVP <ADJP <PP",
    "S": ">TO >IN >VP >S >SBAR >ADJP >UCP >NP",
    "SBAR": ">WHNP >WHPP >WHADVP >WHADJP >IN >DT >S >SQ >SINV >SBAR >FRAG",
    "SBARQ": ">SQ >S >SINV >SBARQ >FRAG",
    "SINV": ">VBZ >VBD >VBP >VB >MD >VP >S >SINV >ADJP >NP",
    "SQ": ">VBZ >VBD >VBP >VB >MD >VP >SQ",
    "UCP": "<",
    "VP": ">TO >VBD >VBN >MD >VBZ >VB >VBG >VBP >VP >ADJP >NN >NNS >NP",
    "WHADJP": ">CC >WRB >JJ >ADJP",
    "WHADVP": "<CC <WRB",
    "WHNP": ">WDT >WP >WP$ >WHADJP >WHPP >WHNP",
}
_CHINESE = {
    "ADJP": "<ADJP,JJ <AD,NN,CS",
    "ADVP": "<ADVP,AD,CS",
    "CLP": "<CLP,M",
    "CP": "<DEC,SP >ADVP,CS <CP,IP",
    "DNP": "<DNP,DEG <DEC",
    "DP": ">DP,DT",
    "DVP": "<DVP,DEV",
    "FRAG": "<VV,NR,NN",
    "IP": "<IP,VP <VV",
    "LCP": "<LCP,LC",
    "NP": "<NP,NN,NT,NR,QP,PN",
    "PP": ">PP,P",
    "PRN": "<NP,IP,VP,NT,NR,NN",
    "QP": "<QP,CLP,CD,OD",
    "VCD VCP VNV VPT VRD VSB": "<VV,VA,VC,VE",
    "VP": ">VP,VA,VC,VE,VV,BA,LB,VCD,VSB,VRD,VNV,VCP,VPT",
}
PUNCTUATION = {".", ",", ":", "``", "''", "-LRB-", "-RRB-", "HYPH", "PU"}


class HeadRules:
    """Finds a constituent's head child. Chinese has its own rules, and all others get the English ones."""

    def __init__(self, language: str) -> None:
        table = _CHINESE if base_language(language) in ("zh", "yue") else _ENGLISH
        self._searches = {
            label: [(search[0] == "<", set(search[1:].split(","))) for search in rule.split()]
            for labels, rule in table.items()
            for label in labels.split()
        }

    def __call__(self, label: str, children: Sequence[str]) -> int:
        """The position of the head among the labels `children`."""
        searches, positions = self._searches.get(label, [(False, set())]), range(len(children))
        for from_right, wanted in searches:
            for at in reversed(positions) if from_right else positions:
                if children[at] in wanted:
                    return at
        words = [at for at in positions if children[at] not in PUNCTUATION] or list(positions)
        return words[-1] if searches[0][0] else words[0]
