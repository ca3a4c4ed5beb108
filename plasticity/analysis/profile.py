"""Every optimum of the likelihood, followed through N, and the intervals that they give."""

from itertools import pairwise

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from plasticity.analysis.climbing import Point, climb, reach
from plasticity.analysis.starts import Moments, Start, comb_starts, margin
from plasticity.analysis.surface import BLUR, NOISE, P, Q, Surface

_STEP = 1.2  # between the N that are tried first
_ACROSS = 9  # how many N are fitted across an interval


class Ridge:
    """One optimum, as N changes. On a comb q stays put, and elsewhere it may fall as N grows."""

    def __init__(self, first: Point, on_comb: bool) -> None:
        self._surface, self._on_comb = first.surface, on_comb
        self.points = {first.sites: first}

    @property
    def top(self) -> Point:
        """The best so far."""
        return max(self.points.values(), key=lambda point: point.value)

    def at(self, sites: int) -> Point:
        """The optimum at an N, climbed from those at its neighbours."""
        if sites in self.points:
            return self.points[sites]
        near, *others = sorted(self.points, key=lambda other: abs(np.log(other / sites)))
        theta, shift, surface = self.points[near].theta, np.log(sites / near), self._surface
        starts = [np.r_[logit(min(expit(theta[P]) * near / sites, 0.98)), theta[1:]]]
        if not self._on_comb:
            starts.append(theta - shift * np.eye(5)[Q])
        if others:
            trend = (self.points[others[0]].theta - theta) / np.log(others[0] / near)
            starts.append(theta + shift * trend)
        starts = [start.clip(*surface.bounds.T) for start in starts]
        best = max(starts, key=lambda start: surface(sites, start, gradient=False)[0])
        self.points[sites] = climb(surface, sites, best)
        return self.points[sites]

    def holds(self, point: Point) -> bool:
        """Whether a point is one of this ridge's."""
        known = sorted(self.points)
        if not known[0] / _STEP <= point.sites <= known[-1] * _STEP:
            return False
        sizes = [self.points[sites].theta[Q] for sites in known]
        if abs(np.interp(np.log(point.sites), np.log(known), sizes) - point.theta[Q]) > 0.2:
            return False
        twin = self.at(point.sites)
        return abs(twin.value - point.value) < 0.02 and abs(twin.theta[Q] - point.theta[Q]) < 0.01

    def _beyond(self, side: int, step: float) -> Point | None:
        last = max(self.points) if side > 0 else min(self.points)
        sites = last + side * max(1, round(abs(last * step**side - last)))
        sites = int(np.clip(sites, 1, self._surface.most))
        return None if sites == last else self.at(sites)

    def ascend(self, floor: float) -> None:
        """Find the top, unless it is plainly below a floor."""
        for side in (1, -1):
            step = _STEP
            while self.top.sites == (max if side > 0 else min)(self.points):
                if not self._beyond(side, step):
                    break
                step = min(step * 1.1, 2)
        for _ in range(12):
            top, known = self.top, sorted(self.points)
            place = known.index(top.sites)
            around = known[max(place - 1, 0) : place + 2]
            values = np.array([self.points[sites].value for sites in around])
            if top.value + np.ptp(values) < floor or np.ptp(values) < 0.02:
                return
            wanted = round(np.sqrt(around[0] * around[-1]))
            if len(around) == 3:
                bend, tilt, _ = np.polyfit(np.log(np.array(around) / top.sites), values, 2)
                wanted = round(top.sites * np.exp(-tilt / (2 * bend)))
                if -(tilt**2) / (4 * bend) < 0.01 and np.ptp(values) < 5:
                    return
            untried = [n for n in range(around[0], around[-1]) if n not in self.points]
            if not untried:
                return
            self.at(min(untried, key=lambda sites: abs(sites - wanted)))

    def inside(self, level: float) -> list[Point]:
        """The points at or above a level, in the order of N."""
        return [point for _, point in sorted(self.points.items()) if point.value >= level]

    def trace(self, level: float) -> None:
        """Find the first and the last N above a level, and fit enough of those between."""
        for side in (1, -1):
            step = _STEP
            # Going on a little below the level finds a ridge that dips and rises again.
            while self.points[(max if side > 0 else min)(self.points)].value > level - 1:
                if not self._beyond(side, step):
                    break
                step = min(step * 1.1, 2)
        while (sites := self._crossing(level)) is not None:
            self.at(sites)
        if inside := self.inside(level):
            # The other parameters reach furthest near the ends, so the N are denser there.
            first, last = np.log([inside[0].sites, inside[-1].sites])
            for share in (1 - np.cos(np.linspace(0, np.pi, _ACROSS + 2)[1:-1])) / 2:
                wanted = first + share * (last - first)
                if abs(np.log(list(self.points)) - wanted).min() > 0.02 * (last - first):
                    self.at(round(np.exp(wanted)))

    def _crossing(self, level: float) -> int | None:
        """An untried N at which the ridge may cross a level."""
        top = self.top.value
        for low, high in pairwise(sorted(self.points)):
            values = np.array([self.points[low].value, self.points[high].value])
            if high - low > 1 and values.min() < level <= values.max():
                roots = np.sqrt(top - values)
                share = np.clip((np.sqrt(top - level) - roots[0]) / (roots[1] - roots[0]), 0.1, 0.9)
                return int(np.clip(round(low * (high / low) ** share), low + 1, high - 1))
        return None


class Profile:
    """The global maximum of a surface, and its level set."""

    def __init__(self, surface: Surface) -> None:
        self.surface, moments = surface, Moments(surface)
        self._ridges: list[Ridge] = []
        self._margin = margin(surface)
        smooth = moments.start()
        self.moment_q = float(np.exp(smooth.theta[Q]))
        combs, self.combs_scanned = ([], 0) if surface.blur else comb_starts(surface, moments)
        starts = [(smooth, False), *((start, True) for start in combs)]
        starts.sort(key=lambda pair: -pair[0].value)
        for start, on_comb in starts:
            if start.value > starts[0][0].value - self._margin or not on_comb:
                self._follow(start, on_comb)

    def _follow(self, start: Start, on_comb: bool) -> None:
        first = climb(self.surface, start.sites, start.theta)
        best = self.best.value if self._ridges else -np.inf
        if first.value < best - self._margin * (1 if on_comb else 3) or self._known(first):
            return
        ridge = Ridge(first, on_comb)
        ridge.ascend(best - self.drop)
        if not self._known(ridge.top):
            self._ridges.append(ridge)

    def _known(self, point: Point) -> bool:
        return any(ridge.holds(point) for ridge in self._ridges)

    @property
    def best(self) -> Point:
        """The most likely N and parameters."""
        return max((ridge.top for ridge in self._ridges), key=lambda point: point.value)

    @property
    def resolved(self) -> bool:
        """Whether the best fit has quantal peaks."""
        return bool(np.exp(self.best.theta[NOISE] - self.best.theta[Q]) < BLUR)

    @property
    def drop(self) -> float:
        """Of the log likelihood at the ends of a 95 % interval.

        It is 1.92 for many responses, and for few it grows as it does exactly in a regression.
        """
        responses = self.surface.responses
        spare = responses - self.surface.free.sum() - 1
        return responses / 2 * np.log1p(stats.t.isf(0.025, spare) ** 2 / spare)

    def trace(self) -> list[Ridge]:
        """The ridges that the data allow, each fitted across its interval of N."""
        for ridge in self._ridges:
            if ridge.top.value > self.best.value - self.drop - 1:
                ridge.trace(self.best.value - self.drop)
        return [ridge for ridge in self._ridges if ridge.inside(self.best.value - self.drop)]

    def hull(self, ridge: Ridge) -> np.ndarray:
        """The lowest and the highest of N and of each coordinate, in a ridge's level set."""
        level = self.best.value - self.drop
        inside = ridge.inside(level)
        thetas = np.array([point.theta for point in inside])
        ends = np.array([thetas.min(axis=0), thetas.max(axis=0)]).T
        for k in np.flatnonzero(self.surface.free):
            for end, side in enumerate((-1, 1)):
                guesses = [side * (one.theta + one.stride(k, side, level))[k] for one in inside]
                # The curvature only says which N to try; the end is found on the surface itself.
                likeliest = [inside[place] for place in np.argsort(guesses)[::-1][:2]]
                for point in dict.fromkeys([*likeliest, ridge.top]):
                    ends[k, end] = reach(point, k, side, level, ends[k, end])
        return np.vstack([[inside[0].sites, inside[-1].sites], ends])
