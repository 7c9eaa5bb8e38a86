"""The matcher's model in plain Python: no index, no precomputed routes, and Dijkstra for each pair.

It handles one track on a network that doesn't cross longitude 180.
"""

import heapq
import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import accumulate, count, pairwise

from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.model import street_pace

LONGEST_EDGE_M = 250
MOST_STATES = 16
MOST_SKIPPED = 2


def offset(origin, position, latitude=None):
    """The metres east and north from one (lon, lat) to another."""
    scale = METRES_PER_DEGREE * math.cos(math.radians(origin[1] if latitude is None else latitude))
    return (position[0] - origin[0]) * scale, (position[1] - origin[1]) * METRES_PER_DEGREE


def distance(origin, position):
    return math.hypot(*offset(origin, position))


def segment_offset(start, end):
    return offset(start, end, (start[1] + end[1]) / 2)


def between(start, end, share):
    return end if share == 1 else start + share * (end - start)


def towards(start, end, share):
    return between(start[0], end[0], share), between(start[1], end[1], share)


@dataclass(frozen=True)
class Vertex:
    node: object
    position: tuple
    metres: float


def edges_of(network):
    """Each edge as its street and its vertices, in the order in which the core numbers them."""
    nodes, streets = [], []

    def vertex(position, metres):
        near = [node for node in nodes if distance(position, node) <= 1]
        if not near:
            nodes.append(position)
        node = near[0] if near else position
        return Vertex(node, node, metres)

    for first, end in pairwise(network.starts):
        line = [(float(network.lon[row]), float(network.lat[row])) for row in range(first, end)]
        vertices, length = [vertex(line[0], 0)], 0
        for a, b in pairwise(line):
            metres = math.hypot(*segment_offset(a, b))
            parts = math.ceil(metres / LONGEST_EDGE_M)
            for share in (part / parts for part in range(1, parts)):
                vertices.append(Vertex(object(), towards(a, b, share), length + share * metres))
            length += metres
            if (new := vertex(b, length)).node != vertices[-1].node:
                vertices.append(new)
        vertices[-1] = replace(vertices[-1], metres=length)
        streets.append(vertices if len(vertices) > 1 else [])

    visits = Counter(vertex.node for vertices in streets for vertex in vertices)
    edges = []
    for street, vertices in enumerate(streets):
        first = 0
        for last in range(1, len(vertices)):
            if (
                last + 1 == len(vertices)
                or visits[vertices[last].node] > 1
                or vertices[last + 1].node == vertices[first].node
                or vertices[last + 1].metres - vertices[first].metres > LONGEST_EDGE_M
            ):
                edges.append((street, vertices[first : last + 1]))
                first = last

    def z_order(edge):
        lon, lat = edge[1][0].position
        x, y = f"{int((lon + 360) * 1000):020b}", f"{int((lat + 90) * 1000):020b}"
        return "".join(a + b for a, b in zip(y, x, strict=True))

    return sorted(edges, key=z_order)


@dataclass(frozen=True, eq=False)
class Link:
    edge: int
    street: int
    vertices: list
    """In the order of travel."""
    pace: float

    @property
    def start_m(self):
        return self.vertices[0].metres

    @property
    def end_m(self):
        return self.vertices[-1].metres


@dataclass(frozen=True)
class Place:
    link: Link
    position: tuple
    metres: float

    @property
    def seconds(self):
        return abs(self.metres - self.link.start_m) * self.link.pace


@dataclass(frozen=True)
class Observation:
    position: tuple
    times: list


@dataclass(frozen=True)
class State:
    place: Place | None
    penalty: float
    previous: "State | None" = None
    """The state before this one, unless the path begins here."""
    earlier_part: "State | None" = None
    """The state before this one, if the path begins here after a break."""
    driven: tuple = ()
    """The (street, from, to) of what was driven to get here."""
    stood: bool = False
    strays: tuple = ()
    """The times of the fixes that were skipped so far."""
    skipped: int = 0
    is_standing: bool = False


class ReferenceMatcher:
    """Has the inputs of a `MapMatcher`, and uses nothing that it computed."""

    def __init__(self, matcher):
        self.model, self.max_gap = matcher.model, matcher.max_gap / 1e6
        self.saw_tie = False
        """Whether two routes between the same links were equally cheap."""
        self.serial = count()
        self.route_limit = int(matcher.route_seconds / 0.1)
        self.edges, pace = edges_of(matcher.network), street_pace(matcher.network)
        self.links = [
            Link(edge, street, vertices[::-1] if backward else vertices, pace[street, backward])
            for edge, (street, vertices) in enumerate(self.edges)
            for backward in (0, 1)
            if pace[street, backward] < math.inf
        ]
        self.degrees = Counter(vertices[end].node for _, vertices in self.edges for end in (0, -1))
        history = None if matcher.turn_counts is None else iter(matcher.turn_counts.tolist())
        self.turns = {link: self.turns_from(link, history) for link in self.links}

    def turns_from(self, link, history):
        """The cost in tenths of a second from the start of a link to the start of each next one."""
        model, node = self.model, link.vertices[-1].node
        choices = [other for other in self.links if other.vertices[0].node == node]
        counts = [next(history) if history else 0 for _ in choices]
        turns = {}
        for choice, taken in zip(choices, counts, strict=True):
            a = segment_offset(link.vertices[-2].position, link.vertices[-1].position)
            b = segment_offset(choice.vertices[0].position, choice.vertices[1].position)
            cosine = (a[0] * b[0] + a[1] * b[1]) / math.hypot(*a) / math.hypot(*b)
            by_angle = model.turn_seconds * (1 - cosine)
            by_history = -model.history_seconds * math.log(
                (taken + 1) / (sum(counts) + len(counts))
            )
            seconds = between(
                by_angle, by_history, sum(counts) / (sum(counts) + model.history_prior)
            )
            if cosine < -0.99:
                seconds = model.u_turn_seconds
            elif self.degrees[node] <= 2:
                seconds = 0
            turns[choice] = max(
                round(10 * (seconds + abs(link.end_m - link.start_m) * link.pace)), 1
            )
        return turns

    def cheapest_route(self, source, target):
        """The cost in tenths of a second and the links, or infinity and None."""
        queue, done, arrivals = [(0, 0, [source])], set(), Counter()
        while queue:
            cost, _, route = heapq.heappop(queue)
            if route[-1] is target:
                steps = accumulate(self.turns[a][b] for a, b in pairwise(route))
                self.saw_tie |= any(arrivals[key] > 1 for key in zip(route[1:], steps, strict=True))
                return cost, route
            if route[-1] not in done:
                done.add(route[-1])
                for link, step in self.turns[route[-1]].items():
                    arrivals[link, cost + step] += 1
                    heapq.heappush(queue, (cost + step, next(self.serial), [*route, link]))
        return math.inf, None

    def candidates(self, position):
        nearest = []
        for edge in sorted({link.edge for link in self.links}):  # Closed edges have no link.
            _, vertices = self.edges[edge]
            points = []
            for a, b in pairwise(vertices):
                (x, y), (end_x, end_y) = offset(position, a.position), offset(position, b.position)
                dx, dy = end_x - x, end_y - y
                share = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy), 0), 1)
                point = towards(a.position, b.position, share)
                away = distance(position, point)
                points.append((away, edge, point, between(a.metres, b.metres, share)))
            nearest.append(min(points, key=lambda point: point[0]))
        places = []
        for away, edge, point, metres in sorted(nearest):
            furthest = min(self.model.search_m, min(nearest)[0] + self.model.search_margin_m)
            if away > furthest or len(places) >= self.model.candidates:
                break
            for link in (link for link in self.links if link.edge == edge):
                before = [other for other in self.links if link in self.turns[other]]
                has_way_in = any(other.edge != edge for other in before)
                if metres != link.start_m or not has_way_in:
                    places.append(Place(link, point, metres))
        return places

    def emission(self, observation, place):
        return (
            math.hypot(1, distance(observation.position, place.position) / self.model.noise_m) - 1
        )

    def drive(self, start, end, longest_seconds):
        """The seconds and the (street, from, to) of the way between two places, or None."""
        if start.link.edge == end.link.edge:
            seconds = abs(end.metres - start.metres) * end.link.pace
            if start.link is not end.link:
                seconds += self.model.u_turn_seconds
            elif end.seconds < start.seconds:
                return None
            return seconds, ((end.link.street, start.metres, end.metres),)
        cost, route = self.cheapest_route(start.link, end.link)
        if cost > min(int((longest_seconds + start.seconds) / 0.1), self.route_limit):
            return None
        driven = [[link.street, link.start_m, link.end_m] for link in route]
        driven[0][1], driven[-1][2] = start.metres, end.metres
        return cost / 10 - start.seconds + end.seconds, tuple(map(tuple, driven))

    def moves(self, state, origin, observation, place):
        """The states that moving from `state` to `place` can give, before the emission."""
        model = self.model
        metres, seconds = leg(origin, observation)
        weight = 1 / (model.detour_seconds + model.detour_share * seconds / (state.skipped + 1))
        direct = metres / model.usual_speed
        available = max(seconds, 1.3 * direct)
        moving = state.penalty + model.start_penalty * state.is_standing
        arrived = State(place, 0, previous=state, strays=state.strays)
        if is_drivable(origin, observation):
            switches = (state.place is not None) + (place is not None)
            straight = weight * (metres / model.straight_speed - direct)
            yield replace(arrived, penalty=moving + straight + switches * model.switch_penalty)
        else:
            penalty = state.penalty + 2.5 * model.stray_penalty
            begun = replace(arrived, previous=None, earlier_part=state)
            yield replace(begun, penalty=penalty, is_standing=place is not None)
        if state.place and place and metres <= model.top_speed * seconds + 250:
            longest = model.longest_factor * available + model.slack_seconds + model.u_turn_seconds
            if way := self.drive(state.place, place, longest):
                late = max(way[0] - available - model.slack_seconds, 0)
                penalty = moving + weight * (way[0] - direct + model.late_factor * late)
                yield replace(arrived, penalty=penalty, driven=way[1])

    def stays(self, state, origin, observation, following):
        """The states in which the vehicle stands, or the observation is a stray."""
        model = self.model
        if state.place and distance(observation.position, state.place.position) <= model.search_m:
            penalty = state.penalty + self.emission(observation, state.place)
            yield State(
                state.place, penalty, state, stood=True, strays=state.strays, is_standing=True
            )
        may_skip = not is_drivable(origin, observation) or (following and state.place)
        opens_gap = following and following.times[0] - origin.times[-1] > self.max_gap
        if may_skip and not opens_gap and state.skipped < MOST_SKIPPED:
            yield State(
                state.place,
                previous=state,
                is_standing=state.is_standing,
                penalty=state.penalty + model.stray_penalty * len(observation.times),
                strays=(*state.strays, *observation.times),
                skipped=state.skipped + 1,
            )

    def match_run(self, observations):
        states = []
        for index, observation in enumerate(observations):
            following = observations[index + 1] if index + 1 < len(observations) else None
            sources = [(state, observations[index - 1 - state.skipped]) for state in states]
            states = []
            for place in [None, *self.candidates(observation.position)]:
                moves = [
                    new for source in sources for new in self.moves(*source, observation, place)
                ]
                first = State(place, 0, is_standing=place is not None)
                best = min(moves, key=lambda state: state.penalty, default=first)
                fit = self.emission(observation, place) if place else self.model.off_network_penalty
                states.append(replace(best, penalty=best.penalty + fit))
            states += [
                new for source in sources for new in self.stays(*source, observation, following)
            ]
            cut = min(state.penalty for state in states if not state.skipped) + self.model.beam
            states = [state for state in states if state.penalty <= cut]
            states = sorted(states, key=lambda state: state.penalty)[:MOST_STATES]
        return states[0]

    def jitter_count(self, states):
        """How many of the states lead up to the last stop that is near the first of them."""
        length = 0
        for number, state in enumerate(states, 1):
            place = state.place
            if (
                not place
                or distance(states[0].place.position, place.position) > self.model.jitter_m
            ):
                break
            length = number if state.stood else length
        return length

    def driven(self, state):
        """The (street, from, to) of all that was driven up to a state, without the jitter."""
        part = [state]
        while part[0].previous:
            part.insert(0, part[0].previous)
        earlier = self.driven(part[0].earlier_part) if part[0].earlier_part else []
        part = part[max(self.jitter_count(part) - 1, 0) :]
        part = part[: len(part) - self.jitter_count(part[::-1])]
        return earlier + [leg for state in part for leg in state.driven]

    def match(self, paths):
        """The best final state of each run of fixes that has no long gap."""
        runs = []
        for micros, *position in zip(paths.micros, paths.lon, paths.lat, strict=True):
            if not runs or micros / 1e6 - runs[-1][-1].times[-1] > self.max_gap:
                runs.append([])
            if not runs[-1] or distance(runs[-1][-1].position, position) >= self.model.merge_m:
                runs[-1].append(Observation(tuple(position), []))
            runs[-1][-1].times.append(micros / 1e6)
        return [self.match_run(run) for run in runs]


def leg(origin, observation):
    """The metres and the seconds from one observation to another."""
    return distance(observation.position, origin.position), observation.times[0] - origin.times[-1]


def is_drivable(origin, observation):
    seconds = observation.times[0] - origin.times[-1]
    return distance(origin.position, observation.position) <= 250 + 50 * seconds
