/** The answer of `why`, in sentences that can be sent to an office. */
import { count } from "../../common/wording";
import { dayOf, describeChange, IF_WRONG, listValues, nameRow } from "../commands/operate/last-change";
import type * as Answers from "./answers";
import { FARM_WORDING, plainMeaningOf, whereToMend } from "./reject-reasons";

const PRODUCERS_SHOWN = 50;

const ROLES: Readonly<Record<number, string>> = { 160: "the operator", 162: "an owner", 163: "a tenant" };

const NO_PRODUCER = "SAP names no such producer there";
const NO_TRACT = "SAP links no such tract to the farm";
/** What it means if the trail ends at a table. */
const DEAD_ENDS: Readonly<Record<string, string>> = {
  ibst: NO_TRACT,
  ibsp: NO_TRACT,
  ibin: "SAP's record of the tract is incomplete",
  ibpart: NO_PRODUCER,
  crmd_partner: NO_PRODUCER,
};

export const nameRole = (code: number | null): string =>
  code === null ? "a producer" : (ROLES[code] ?? `a producer with involvement ${code}`);

export function namePlace({ farm_key, tract_number }: Answers.Place): string {
  const [, state, county, farm] = /^(\d+)-(\d+)-0*(\d+)$/.exec(farm_key) ?? [];
  const tract = tract_number ? `tract ${tract_number.replace(/^0+(?=\d)/, "")} of ` : "";
  return `${tract}farm ${farm ? `${farm} (state ${state}, county ${county})` : farm_key}`;
}

function describeStanding(
  { reason, rejectedSince, isAccepted, isInTable }: Answers.Producer,
  { isClosed, isPast }: Answers.Explanation,
): string[] {
  if (reason && (isClosed || isPast))
    return [
      `It was a reject ${isPast ? "then" : "when the year closed"}, because ${plainMeaningOf(reason)} (${reason}).`,
    ];
  if (reason) {
    const since = rejectedSince
      ? `has been rejected since ${dayOf(rejectedSince)}`
      : "will be rejected by the next run";
    return [
      `It ${since}, because ${plainMeaningOf(reason)} (${reason}).`,
      `It must be mended in ${whereToMend(reason)}.`,
    ];
  }
  if (isAccepted === isInTable) return [];
  return isAccepted
    ? ["The sources give it, so the next run adds it. Gold was rolled back, or no transform has succeeded since."]
    : ["The sources no longer give it, so the next run removes it."];
}

function describeProducer(table: string, producer: Answers.Producer, explanation: Answers.Explanation): string[] {
  const { isClosed, isPast } = explanation;
  const { core_customer_identifier: customer, producer_involvement_code: code, isInTable, lastChange } = producer;
  const who = customer === null ? `SAP's partner ${producer.partner_no}` : `Customer ${customer}`;
  const standing = `${isPast ? "was" : "is"}${isInTable ? "" : lastChange ? " no longer" : " not"}`;
  const sentences = [
    `${who} ${standing} in ${table} as ${nameRole(code)} of ${namePlace(producer)}.`,
    ...describeStanding(producer, explanation),
    ...describeChange(producer, FARM_WORDING),
  ];
  // A reject already says where it must be mended, and mending a source no longer changes a closed year.
  return sentences.filter((sentence) => !((producer.reason || isClosed || isPast) && sentence.startsWith(IF_WRONG)));
}

function describeBrokenLink(table: string, customer: string, link: Answers.BrokenLink): string[] {
  return [
    `Customer ${customer} is not in ${table} for ${namePlace(link)}, because ${link.cause}.`,
    `In ${nameRow(link, FARM_WORDING)} has ${listValues(link.values)}.`,
    `${IF_WRONG} ${FARM_WORDING[link.system]}.`,
  ];
}

function describeAbsence(table: string, subject: Answers.Subject, explanation: Answers.Explanation): string[] {
  const { customer, state, county, farm, tract } = subject;
  const office = [state && `state ${state}`, county && `county ${county}`].filter(Boolean).join(", ");
  const land = [tract && `tract ${tract}`, farm && `farm ${farm}`].filter(Boolean).join(" of ");
  const named = land && office ? `${land} (${office})` : land || office;
  const place = named && ` for ${named}`;
  const is = explanation.isPast ? "was" : "is";
  const lead = `${customer ? `Customer ${customer} ${is} not` : `Nobody ${is}`} in ${table}${place}`;
  if (explanation.isPast) return [`${lead}.`, "Gold had neither a row nor a reject for it then."];
  if (explanation.isClosed) return [`${lead}.`, "That year is closed, and has neither a row nor a reject for it."];
  if (explanation.isCustomerUnknown)
    return [
      `${lead}, because no customer has that number.`,
      `Check it, or have it mended in ${FARM_WORDING.reference}.`,
    ];
  const step = explanation.steps.find((each) => each.table === explanation.droppedAt);
  if (!step) return [`${lead}.`];
  const dropped = [...new Set(step.rows.map((row) => row.dropped))].join(", and ");
  const isOneFarm = state && county && farm;
  if (named && !isOneFarm && step.table === "ibib" && !dropped)
    return [
      `${lead}, because SAP names the customer in no such role there.`,
      "To look elsewhere, give only --customer.",
    ];
  const noFarm = isOneFarm ? "SAP has no such farm" : "SAP names the customer in no such role";
  const cause = dropped || (step.table === "ibib" ? noFarm : DEAD_ENDS[step.table]);
  if (!cause) return [`${lead}, because ${step.table} has no row for it.`];
  return [`${lead}, because ${cause}.`, `${IF_WRONG} ${FARM_WORDING.sap}.`];
}

/** A producer who left the table by becoming a reject is listed as both, but should be told of once. */
function joinRejects(producers: readonly Answers.Producer[]): Answers.Producer[] {
  const identity = (each: Answers.Producer): string =>
    [each.farm_key, each.tract_number, each.core_customer_identifier, each.producer_involvement_code].join();
  const rejects = new Map(producers.filter((each) => each.reason).map((each) => [identity(each), each]));
  const isFormer = (each: Answers.Producer): boolean => !each.reason && !each.isAccepted && !each.isInTable;
  const former = new Set(producers.filter(isFormer).map(identity));
  return producers
    .filter((each) => !(each.reason && former.has(identity(each))))
    .map((each) => {
      const reject = isFormer(each) && rejects.get(identity(each));
      return reject ? { ...each, reason: reject.reason, rejectedSince: reject.rejectedSince } : each;
    });
}

/** What people ask about comes first: those who are missing, and then the latest changes. */
function byUrgency(a: Answers.Producer, b: Answers.Producer): number {
  return Number(a.isInTable) - Number(b.isInTable) || (b.changedAt ?? "").localeCompare(a.changedAt ?? "");
}

/** A paragraph for each producer. Its first sentence says whether the producer is in the table. */
export function verdicts(subject: Answers.Subject, tables: Readonly<Record<string, Answers.Explanation>>): string[][] {
  const explained = Object.entries(tables);
  const producers = explained
    .flatMap(([table, each]) => joinRejects(each.producers).map((producer) => ({ table, producer, each })))
    .sort((a, b) => byUrgency(a.producer, b.producer));
  const more = producers.length - PRODUCERS_SHOWN;
  const empty = explained.filter(([, each]) => each.producers.length + (each.brokenLinks?.length ?? 0) === 0);
  return [
    ...producers.slice(0, PRODUCERS_SHOWN).map(({ table, producer, each }) => describeProducer(table, producer, each)),
    ...(more > 0 ? [[`And ${count(more)} more: narrow the question, or see --json.`]] : []),
    ...explained.flatMap(([table, { brokenLinks = [] }]) =>
      brokenLinks.map((link) => describeBrokenLink(table, subject.customer ?? "", link)),
    ),
    ...empty.map(([table, each]) => describeAbsence(table, subject, each)),
  ];
}
