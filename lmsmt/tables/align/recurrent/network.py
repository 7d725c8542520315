"""One direction of the model (section 3). A path gives each generated word a position from 1, or 0."""

import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, pad

from lmsmt.base.tensors import take
from lmsmt.corpus.vocabulary import END

_FARTHEST = 8  # Longer jumps share its matrices.
_JUMPS = 2 * _FARTHEST + 2  # The last stands for the null word, which leaves the position as it is.
_NULL = END


class _Vectors(nn.Embedding):
    """Word vectors that learn slowly, since they start from a good lexicon and most words are rare."""

    step_share = 0.1


class AlignmentNetwork(nn.Module):
    """Texts are `(sentence, word)` ids with 0 as padding."""

    def __init__(self, given: Tensor, generated: Tensor, hidden: int, has_product: bool) -> None:
        """The first two are the `(word, size)` vectors to start from."""
        super().__init__()
        self.given, self.generated = (
            _Vectors.from_pretrained(each.clone(), freeze=False) for each in (given, generated)
        )
        self.has_product = has_product
        # H and R of equation 9, one above the other, for all jumps side by side.
        self.matrices = nn.Parameter(given.new_empty(2 * given.shape[1] + hidden, _JUMPS * hidden))
        self.bias = nn.Parameter(given.new_zeros(_JUMPS * hidden))
        self.output = nn.Parameter(given.new_empty(hidden))
        for weights in (self.matrices, self.output):
            nn.init.uniform_(weights, -0.1, 0.1)

    def forward(self, given: Tensor, generated: Tensor, paths: Tensor) -> Tensor:
        """The score of each link of `paths: (sentence, path, generated)`. A null link scores 0."""
        chosen = pad(given, (1, 0), value=_NULL).gather(1, paths.flatten(1)).view_as(paths)
        partners = self.given(chosen)
        words = self.generated(generated)[:, None].expand_as(partners)
        state, position = words.new_zeros(*paths.shape[:2], len(self.output)), 0 * paths[:, :, 0]
        states = []
        for pair, link in zip(torch.cat([partners, words], dim=3).unbind(2), paths.unbind(2), strict=True):
            by_jump = nn.functional.linear(torch.cat([pair, state], dim=2), self.matrices.T, self.bias)
            state = hardtanh(_select(by_jump, _jumps(position, link)[:, :, None]))[:, :, 0]
            position = torch.where(link > 0, link, position)
            states.append(state)
        scores = torch.stack(states, dim=2) @ self.output + self.has_product * (partners * words).sum(3)
        return scores * (paths > 0)

    @torch.no_grad()
    def search(self, given: Tensor, generated: Tensor, beam: int, bonus: Tensor | None = None) -> Tensor:
        """`(sentence, path, generated)`, best first. `bonus: (sentence, generated, link)` is added."""
        given = pad(given, (1, 0), value=_NULL)
        partners, words = self.given(given), self.generated(generated)
        hidden, size = len(self.output), words.shape[2]
        of_partner, of_word, of_state = self.matrices.split([size, size, hidden])
        by_partner = (partners @ of_partner).view(-1, hidden)  # (sentence * given * jump, hidden)
        partner_rows = _JUMPS * torch.arange(given.numel(), device=given.device).view(len(given), 1, -1)
        links = torch.arange(given.shape[1], device=given.device)
        fixed = self.has_product * (words @ partners.transpose(1, 2)) * (links > 0)
        fixed = (fixed + (0 if bonus is None else bonus)).masked_fill((given == 0)[:, None], -torch.inf)

        state, total = words.new_zeros(len(given), 1, hidden), words.new_zeros(len(given), 1)
        position, paths = 0 * given[:, :1], given[:, None, :0]
        for word, own, is_padding in zip(words.unbind(1), fixed.unbind(1), generated.T == 0, strict=True):
            jumps = _jumps(position[:, :, None], links)  # (sentence, path, link)
            by_jump = state @ of_state + (word @ of_word + self.bias)[:, None]
            states = hardtanh(_select(by_jump, jumps) + take(by_partner, partner_rows + jumps))
            gains = torch.where(
                is_padding[:, None, None],
                (links == 0).log(),
                (states @ self.output) * (links > 0) + own[:, None],
            )
            totals = (total[:, :, None] + gains).flatten(1)
            total, best = totals.topk(min(beam, totals.shape[1]))
            # A short pair has fewer paths than the beam.
            best = torch.where(total.isfinite(), best, best[:, :1])
            path, link = best // len(links), best % len(links)
            state = _gather(states.flatten(1, 2), best)
            position = torch.where(link > 0, link, position.gather(1, path))
            paths = torch.cat([_gather(paths, path), link[:, :, None]], dim=2)
        return paths


def _jumps(position: Tensor, link: Tensor) -> Tensor:
    return torch.where(link > 0, (link - position).clamp(-_FARTHEST, _FARTHEST) + _FARTHEST, _JUMPS - 1)


def _select(by_jump: Tensor, jumps: Tensor) -> Tensor:
    """`(sentence, path, link, hidden)`, from `(..., jump * hidden)` and `(..., link)`."""
    rows = _JUMPS * torch.arange(jumps[:, :, 0].numel(), device=jumps.device).view(*jumps.shape[:2], 1)
    return take(by_jump.reshape(-1, by_jump.shape[2] // _JUMPS), rows + jumps)


def _gather(values: Tensor, rows: Tensor) -> Tensor:
    return values.gather(1, rows[:, :, None].expand(-1, -1, values.shape[2]))
