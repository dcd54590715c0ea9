/** The project that ships with athenafarm, as a config. config/declared.ts merges it with a user's, or leaves it out. */
export { default as SHIPPED } from "../../glue/athenafarm/farm/config.json";
