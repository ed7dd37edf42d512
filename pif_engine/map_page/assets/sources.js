// Where the page's data come from: a server, or the page itself. Both sources offer
//   vehicles, time, advance(now, view) -> whether a marker moved, history(id), reveal(view), start(view),
//   day(subject), and the times that its traffic has: firstTime, lastTime and trafficTime, which is the one shown.

const POLL_MS = 500;
const POLLS_PER_SPEED_UPDATE = 4;
const POLLS_PER_DAY_UPDATE = 8;
const PERIOD_SECONDS = 900;
const WHOLE_FILE_SECONDS = 3600; // A shorter file is shown whole at first.
const LONGEST_GLIDE_MS = 1500;
const HOP_MS = 300;
const SPARSE_INTERVAL_SECONDS = 10;
const PLAYBACK_MS = 60_000;
const SLOWEST_PLAYBACK_FACTOR = 10;
const QUIET_AFTER_SECONDS = 600;

const periodText = (end) => [end - PERIOD_SECONDS, end].map((time) => timeText(time).slice(0, 5)).join(" to ");

async function fetchJson(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(60_000) });
  if (!response.ok) throw new Error(`${address} answered ${response.status}`);
  return response.json();
}

// The next request waits for the last answer, so a slow browser just sees fewer updates.
class LiveSource {
  static document = (name) => fetchJson(name);
  static tileAddress = () => new URL("tiles", location).href;
  static roads = async (extent) => new Roads(extent, (numbers) => fetchJson(`roads?numbers=${numbers}`));

  constructor(roads) {
    Object.assign(this, { roads, vehicles: [], time: Infinity, fingerprint: null, pastTime: null });
  }

  // The vehicles are known only as they are now, so they are hidden while the traffic is that of an earlier time.
  get isInPast() {
    return this.pastTime !== null;
  }

  get trafficTime() {
    return this.pastTime ?? this.lastTime;
  }

  day({ direction, corridor }) {
    return fetchJson(`day?${new URLSearchParams(corridor === undefined ? { direction } : { corridor })}`);
  }

  history(id) {
    return fetchJson(`vehicle?${new URLSearchParams({ id })}`);
  }

  reveal() {}

  async start(view) {
    view.traffic.show(null, "last 15 minutes");
    byId("play").hidden = true;
    setText("pin", "Live");
    byId("pin").onclick = () => this.goTo(view, null);
    byId("time").oninput = ({ target }) => this.goTo(view, +target.value < +target.max - 1 ? +target.value : null);
    setText("fixes-label", "Fixes / s");
    for (let poll = 0; ; poll++) {
      try {
        if (!document.hidden) await this.update(view, poll);
      } catch (error) {
        console.warn(error);
        setText("notice", "The server does not answer. Trying again…");
      }
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }

  async update(view, poll) {
    const fleet = await fetchJson("fleet");
    // A server that was started again may have another map.
    if ((this.fingerprint ??= fleet.map) !== fleet.map) return location.reload();
    await this.roads.load(fleet.vehicles.map(([, marker]) => marker?.[3] ?? -1));
    const known = new Map(this.vehicles.map((vehicle) => [vehicle.id, vehicle]));
    this.vehicles = fleet.vehicles.map(([id, marker, isQuiet]) => this.moved(known.get(id) ?? { id }, marker, isQuiet));
    const lastSeconds = fleet.fixes_by_second.slice(-5);
    showFigures({
      vehicles: this.vehicles.filter(({ state }) => state !== "quiet").length,
      fixes: lastSeconds.reduce((sum, count) => sum + count) / lastSeconds.length,
      breaks: fleet.breaks,
    });
    showThroughput(fleet.fixes_by_second);
    setText("clock", fleet.time === null ? "" : `Latest fixes: ${dateText(fleet.time)} ${zoneName}`);
    setText("notice", fleet.notices.join("\n"));
    view.refresh();
    if (poll % POLLS_PER_SPEED_UPDATE === 0) await this.loadTraffic(view);
    if (poll % POLLS_PER_DAY_UPDATE === 0) await view.traffic.loadDay();
    await view.loadHistory();
  }

  goTo(view, time) {
    this.pastTime = time && Math.round(time / 60) * 60;
    view.refresh();
    this.loadTraffic(view).catch(console.warn);
  }

  // One request at a time, so that dragging the slider skips the times in between.
  async loadTraffic(view) {
    if (this.isLoading) return;
    const asked = () => ({ time: this.pastTime ?? "", direction: view.traffic.subject?.direction ?? "" });
    const [time, query] = [this.pastTime, `${new URLSearchParams(asked())}`];
    this.isLoading = true;
    const answer = await fetchJson(`traffic?${query}`).finally(() => (this.isLoading = false));
    [this.firstTime, this.lastTime] = [answer.first_time ?? answer.last_time, answer.last_time];
    byId("playback").hidden = answer.first_time === null;
    byId("pin").ariaPressed = !this.isInPast;
    Object.assign(byId("time"), { min: this.firstTime, max: this.lastTime, value: this.trafficTime });
    view.traffic.show(answer.period, time === null ? "last 15 minutes" : periodText(time));
    view.roadLayers.loadTiles(time, answer.version);
    if (query !== `${new URLSearchParams(asked())}`) await this.loadTraffic(view);
  }

  moved(vehicle, marker, isQuiet) {
    if (!marker) Object.assign(vehicle, { latest: undefined, point: undefined });
    else if (marker[0] !== vehicle.latest?.time) {
      const now = performance.now();
      const latest = readMarker(this.roads, marker);
      // Between sparse fixes a straight line leaves the roads, so the marker spends little time on it.
      const isSparse = latest.time - vehicle.latest?.time > SPARSE_INTERVAL_SECONDS;
      const glideMs = isSparse ? HOP_MS : Math.min(now - (vehicle.movedAt ?? 0), LONGEST_GLIDE_MS);
      const from = vehicle.point ?? latest.point;
      Object.assign(vehicle, {
        latest,
        from,
        point: from,
        heading: latest.heading,
        road: latest.road,
        movedAt: now,
        glideMs,
      });
    }
    vehicle.state = isQuiet ? "quiet" : (vehicle.latest?.state ?? "off_road");
    return vehicle;
  }

  advance(now) {
    let hasMoved = false;
    for (const vehicle of this.vehicles) {
      if (vehicle.point === vehicle.latest?.point) continue;
      const share = Math.max(now - vehicle.movedAt, 0) / vehicle.glideMs;
      vehicle.point = share < 1 ? between(vehicle.from, vehicle.latest.point, share) : vehicle.latest.point;
      hasMoved = true;
    }
    return hasMoved;
  }
}

class FileSource {
  static document = (name) => embeddedJson(name);
  static tileAddress = () => null;
  static roads = async (extent) => new Roads(extent).add(await embeddedJson("roads"));

  constructor(roads) {
    Object.assign(this, { roads, vehicles: [], time: 0, playedAt: null, isWhole: true });
  }

  get trafficTime() {
    return this.time;
  }

  async day() {
    return { ...this.traffic, usual: await (this.usual ??= embeddedJson("usual")) };
  }

  showTraffic(view) {
    const end = Math.ceil(this.time / this.traffic.step_s) * this.traffic.step_s;
    const [period, text] = this.isWhole ? [this.traffic.whole, "whole file"] : [this.periods.get(end), periodText(end)];
    byId("pin").ariaPressed = this.isWhole;
    if (period !== view.traffic.period || text !== view.traffic.periodText) view.traffic.show(period, text);
    else view.traffic.showDay();
  }

  history(id) {
    return embeddedJson(`vehicle-${this.vehicles.findIndex((vehicle) => vehicle.id === id)}`);
  }

  async start(view) {
    const fleet = await embeddedJson("fleet");
    this.vehicles = fleet.vehicles.map(([id, markers]) => ({
      id,
      track: markers.map((marker) => readMarker(this.roads, marker)),
    }));
    this.traffic = await embeddedJson("traffic");
    this.periods = new Map(this.traffic.periods.map((period) => [period.time, period]));
    showFigures({ ...fleet, vehicles: this.vehicles.length });
    this.showTraffic(view);
    const markers = this.vehicles.flatMap(({ track }) => track);
    const matched = markers.filter(({ state }) => state === "matched");
    setText("notice", matched.length ? "" : "No fix was matched to a road of this map.");
    view.frame(
      matched.map(({ point }) => point),
      false,
    );
    if (markers.length) this.offerPlayback(view, Float64Array.from(markers, ({ time }) => time).sort());
    view.refresh();
    if (this.vehicles.length === 1) await view.select(this.vehicles[0].id);
  }

  // Goes to a time at which the selected vehicle was out.
  reveal(view) {
    const { point, track } = this.vehicles.find(({ id }) => id === view.selectedId);
    if (track.length) this.seek(view, point ? this.time : track.at(-1).time);
  }

  offerPlayback(view, times) {
    [this.firstTime, this.lastTime] = [times[0], times.at(-1)];
    Object.assign(byId("time"), {
      min: this.firstTime,
      max: this.lastTime,
      oninput: () => this.seek(view, +byId("time").value),
    });
    byId("play").onclick = () => {
      if (this.playedAt === null && this.time >= this.lastTime) this.seek(view, this.firstTime);
      this.setPlaying(this.playedAt === null);
    };
    setText("pin", "Whole file");
    byId("pin").onclick = () => {
      this.isWhole = !this.isWhole;
      this.showTraffic(view);
    };
    this.isWhole = this.vehicles.length === 1 || this.lastTime - this.firstTime < WHOLE_FILE_SECONDS;
    byId("playback").hidden = false;
    // One trip is shown whole, and a fleet at a time when much of it is out.
    this.seek(view, this.vehicles.length === 1 ? this.lastTime : times[times.length >> 1]);
  }

  setPlaying(isPlaying) {
    this.playedAt = isPlaying ? performance.now() : null;
    setText("play", isPlaying ? "Pause" : "Play");
  }

  seek(view, time) {
    byId("time").value = this.time = time;
    setText("clock", `${dateText(time)} ${zoneName}`);
    for (const vehicle of this.vehicles) {
      const onPath = vehicle.id === view.selectedId ? view.history?.placeAt(time) : null;
      Object.assign(vehicle, placeOnTrack(vehicle.track, time), onPath);
    }
    this.showTraffic(view);
    view.refreshSoon();
  }

  advance(now, view) {
    if (this.playedAt === null) return false;
    const secondsPerMs = Math.max((this.lastTime - this.firstTime) / PLAYBACK_MS, SLOWEST_PLAYBACK_FACTOR / 1000);
    this.seek(view, Math.min(this.time + Math.max(now - this.playedAt, 0) * secondsPerMs, this.lastTime));
    this.playedAt = now;
    if (this.time >= this.lastTime) this.setPlaying(false);
    return true;
  }
}

function placeOnTrack(track, time) {
  const count = countUpTo(track, time);
  const [last, next] = [track[count - 1], track[count]];
  if (last?.time === time) return last;
  if (!last || !next || next.time - last.time > QUIET_AFTER_SECONDS) return { point: null, state: "quiet" };
  return { ...last, point: between(last.point, next.point, (time - last.time) / (next.time - last.time)) };
}
