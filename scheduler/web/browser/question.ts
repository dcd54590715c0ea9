/** What a button asks before it acts. The server writes it into the button, and the script reads it there. */
export interface Question {
  readonly title: string;
  /** The figures on which the decision rests. */
  readonly quote?: string;
  readonly text: string;
  /** The label of the button that goes ahead. */
  readonly confirm: string;
  readonly isRisky?: boolean;
  readonly path: string;
  /** A control posts this, with the answers added. */
  readonly body?: object;
  readonly reason?: "required" | "optional";
  /** For a pause: the zone in which its end is read. */
  readonly zone?: string;
  /** For a log or a sample: the id of the element that shows it. */
  readonly into?: string;
}
