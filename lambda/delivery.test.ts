import fc from "fast-check";
import { contract } from "../glue/athenafarm/farm/config.json";
import { type Delivery, findDelivery } from "./delivery";
import { sortIntoTables } from "./delivery-layout";

const LAYOUT = { folders: Object.fromEntries(Object.keys(contract.sap).map((name) => [name, name])) };
const TABLES = Object.keys(contract.sap).map((name) => name.toUpperCase());
const DAY = 24 * 60;

/** A landing zone and the trigger's memory. It looks after every marker, as S3's events would have it do. */
function landingZone() {
  const files = new Map<string, Date>();
  const started: string[] = [];
  let last: Delivery | undefined;
  const look = () => {
    const listed = [...files].map(([path, modifiedAt]) => ({ path, modifiedAt }));
    const found = findDelivery(sortIntoTables(listed, "_SUCCESS", LAYOUT), last?.completedAt);
    if (Array.isArray(found)) return found;
    last = found;
    if (!started.includes(found.name)) started.push(found.name);
    return [];
  };
  const put = (path: string, minute: number) => files.set(path, new Date(Date.UTC(2026, 11, 1, 0, minute)));
  const deliver = (table: string, minute: number) => {
    put(`${table}/part.parquet`, minute);
    put(`${table}/_SUCCESS`, minute);
  };
  return { put, deliver, look, started };
}

test("each delivery starts one run, after its last table, in whatever order and however often events come", () => {
  const order = fc.shuffledSubarray(TABLES, { minLength: TABLES.length });
  const property = fc.property(fc.array(order, { maxLength: 3 }), fc.constantFrom(60, DAY), (deliveries, gap) => {
    const zone = landingZone();
    deliveries.forEach((tables, night) => {
      tables.forEach((table, index) => {
        expect(zone.started).toHaveLength(night);
        zone.deliver(table, night * gap + index);
        zone.look();
        zone.look();
      });
      expect(zone.started).toHaveLength(night + 1);
    });
  });
  fc.assert(property, { seed: 1 });
});

test("yesterday's markers do not complete the first delivery that the trigger sees", () => {
  const zone = landingZone();
  for (const table of TABLES) zone.deliver(table, 0);
  for (const table of TABLES.slice(1)) zone.deliver(table, DAY);
  expect(zone.look()).toEqual(["ibib"]);
});

test("a table whose data is newer than its marker is still arriving", () => {
  const zone = landingZone();
  for (const table of TABLES) zone.deliver(table, 0);
  zone.put("IBSP/late/more.csv", 1);
  zone.put("IBIN/_temporary/more.csv", 1);
  expect(zone.look()).toEqual(["ibsp"]);
});

test("one marker above the folders covers all tables, and writing it again starts nothing", () => {
  const zone = landingZone();
  for (const table of TABLES) zone.put(`${table}/part.parquet`, 0);
  for (const minute of [1, 2, 3]) {
    zone.put("_SUCCESS", minute);
    zone.look();
  }
  expect(zone.started).toEqual([expect.stringMatching(/^delivery-2026-12-01-[0-9a-f]{12}$/)]);
});
