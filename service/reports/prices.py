"""The prices that were in force, which the site's files may no longer hold."""

from dataclasses import dataclass, replace
from datetime import datetime
from math import isclose

import numpy as np

from ...drivers.storage.reader import JournalReader
from ...models.tariffs.rates import ModelRate, Quote, Rate
from ...models.tariffs.tariff import Tariff

_SLOT_S = 900  # market prices change no more often


@dataclass(frozen=True)
class _Amended:
    """Today's rate, except in the slots for which another price was recorded."""

    rate: Rate
    prices: dict[int, float]  # by the start of the slot

    def quote(self, pump: str | None, moment: int) -> Quote:
        price = self.prices.get(moment - moment % _SLOT_S)
        return self.rate.quote(pump, moment) if price is None else Quote(price, "as recorded")

    def edges(self, start: int, end: int) -> list[int]:
        own = (edge for slot in self.prices for edge in (slot, slot + _SLOT_S))
        return sorted({*self.rate.edges(start, end), *(e for e in own if start < e < end)})


def as_recorded(tariff: Tariff, journal: JournalReader, start: datetime, end: datetime) -> Tariff:
    """The model's own [ENERGY] prices are taken as they stand."""
    history = journal.history("pump.price", start, end, _SLOT_S)
    meters = []
    for meter in tariff.meters:
        pump = next((pump for pump in history.values if tariff.meter(pump) is meter), None)
        changed = {}
        if pump is not None and not isinstance(meter.rate, ModelRate):
            seen = zip(history.times.astype(int).tolist(), history.of(pump).tolist(), strict=True)
            changed = {
                moment - moment % _SLOT_S: price
                for moment, price in seen
                if np.isfinite(price) and not isclose(price, meter.rate.quote(pump, moment).price)
            }
        meters.append(replace(meter, rate=_Amended(meter.rate, changed)) if changed else meter)
    return replace(tariff, meters=tuple(meters))
