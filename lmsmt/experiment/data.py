"""Reading the text that an experiment runs on, and dividing it into splits."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.text import find_file
from lmsmt.base.progress import log
from lmsmt.corpus.annotations import DOCUMENTS, PARSES
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.datasets import locate_dataset
from lmsmt.corpus.factored_text import without_bars
from lmsmt.corpus.prefixes import annotation_prefix, reference_files, single_file
from lmsmt.corpus.splits import hold_out, sensible_sizes, warn_of_overlap
from lmsmt.corpus.syntax.files import find_parses, read_parses
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.experiment.data_options import DataOptions


@dataclass(frozen=True)
class DataConfig(DataOptions):
    """A named data set, or files of your own."""

    def read(self, encoding: str | None, needed: Collection[str] = ()) -> dict[str, ParallelText]:
        """The splits that are given or held out, by name."""
        prefixes = self._prefixes()
        if ({"lemma", "tag"} & {*self.source_factors} or self.back_off) and self.offers([PARSES]):
            needed = {*needed, PARSES}
        for split in self.hold_out.sizes:
            if (prefix := prefixes.pop(split, None)) and getattr(self, split):
                log.warning(
                    "data.%s=%s is not read, as data.hold_out.%s takes its place.", split, prefix, split
                )
        texts = {
            split: self._read_split(split, prefix, encoding, needed) for split, prefix in prefixes.items()
        }
        files = [split for split, prefix in prefixes.items() if single_file(prefix, *self._languages)]
        if self.columns and not files:
            log.warning("data.columns is not used, as no split is a single file with both languages.")
        if len(texts["train"].references) > 1:
            further = ", ".join(map(str, reference_files(prefixes["train"], self._languages[1])[1:]))
            log.warning("Only the first translation of the training text is trained on, and not %s.", further)
        texts |= self._divide(texts["train"], lacks_splits=files == list(texts) == ["train"])
        if others := self.domains[not (self.name or self.train) :]:
            more = (self._read_split("domains", prefix, encoding, needed) for prefix in others)
            texts["train"] = ParallelText.of_domains([texts["train"], *map(self._thinned, more)])
        for split in ("dev", "test"):
            if split in texts:
                warn_of_overlap(texts["train"], split, texts[split])
        texts = {split: texts[split] for split in ("train", "dev", "test") if split in texts}
        if not self.has_factors:
            return texts
        texts = without_bars(texts)
        for side in texts["train"].analyses:
            require(
                "none" in (getattr(self, f"{side}_tokenizer"), self.tokenizer),
                "Text with factors is tokenised. Set data.tokenizer=none.",
            )
            require(
                side != "source" or not self.parser,
                "The source has its factors already. Drop data.parser.",
            )
        return texts

    def _read_split(
        self, split: str, prefix: Path, encoding: str | None, needed: Collection[str]
    ) -> ParallelText:
        return ParallelText.read_prefix(
            prefix,
            *self._languages,
            encoding if getattr(self, split) or not self.name else None,
            {*needed, *self.annotations, *([PARSES] if self.parser else [])},
            can_parse=self.parser is not None,
            columns=self.columns,
            columns_option="data.columns",
        )

    def _divide(self, text: ParallelText, lacks_splits: bool) -> dict[str, ParallelText]:
        """Pairs are held out before the rest is thinned, so that `every` leaves the test set as it is."""
        sizes, parts = self.hold_out.sizes, {"train": text}
        if lacks_splits and not sizes:
            sizes = sensible_sizes(text)
            outcome = "some are held out" if sizes else "it is too small to hold any out"
            log.info(
                "%s has no splits, and %s. data.hold_out.dev=N and .test=N set them.",
                self._prefixes()["train"],
                outcome,
            )
        if any(sizes.values()):
            parts = hold_out(text, sizes, self.hold_out.seed)
        parts["train"] = self._thinned(parts["train"])
        if parts["train"] is not text:
            shares = ", ".join(f"{len(part.source):,} for {split}" for split, part in parts.items())
            log.info("Of the %s pairs of the training text: %s.", f"{len(text.source):,}", shares)
        return parts

    def _thinned(self, text: ParallelText) -> ParallelText:
        count = len(text.source)
        require(count >= self.every, f"data.every={self.every} leaves none of the {count} pairs. Lower it.")
        return text.select(range(self.every - 1, count, self.every)) if self.every > 1 else text

    def offers(self, kinds: Collection[str]) -> bool:
        """Whether the training text has these kinds of annotation, or can be given them."""
        prefix = annotation_prefix(self._prefixes()["train"], *self._languages)
        found = {
            PARSES: self.parser or find_parses(prefix, str(self.source)),
            DOCUMENTS: find_file(f"{prefix}.docid"),
        }
        return all(found[kind] for kind in kinds)

    def offers_target_parses(self) -> bool:
        """Whether those of the training text lie beside it."""
        return bool(
            find_parses(annotation_prefix(self._prefixes()["train"], *self._languages), str(self.target))
        )

    def training_parses(self, text: ParallelText, side: str, encoding: str | None) -> Sequence[Parse] | None:
        """The parses that lie beside the training `text` for its source or target side, if any."""
        if side == "source" and (text.annotations.parses or self.parser):
            return None
        prefix, encoding = self._prefixes()["train"], encoding if self.train or not self.name else None
        language = str(getattr(self, side))
        if not (path := find_parses(annotation_prefix(prefix, *self._languages), language)):
            return None
        require(
            not text.domains,
            f"{path} labels only the first of the domains. Join them, or give a parser instead.",
        )
        whole = ParallelText.read_prefix(prefix, *self._languages, encoding, columns=self.columns)
        lines = [""] * whole.place.count
        for number, line in zip(whole.place.lines, getattr(whole, side), strict=True):
            lines[number] = line
        parses = read_parses(path, language, encoding, lines)
        return [parses[number] for number in text.place.lines]

    @property
    def _languages(self) -> tuple[str, str]:
        return str(self.source), str(self.target)

    def _prefixes(self) -> dict[str, Path]:
        prefixes = {"train": self.train, "dev": self.dev, "test": self.test}
        if self.name:
            directory = locate_dataset(self.name, str(self.source))
            prefixes = {split: prefix or directory / split for split, prefix in prefixes.items()}
        prefixes["train"] = prefixes["train"] or self.domains[0]
        return {split: prefix for split, prefix in prefixes.items() if prefix}
