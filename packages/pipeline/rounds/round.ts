import type { Job } from '../../contract/index.js';

/** How a job stands whose tasks no longer run. */
export interface Closing {
  /** Whether all the work is done. A stop that came after that changes nothing. */
  isComplete: boolean;
  /** The totals that the manifest counts up from. Undefined for a job that gets no manifest. */
  totals?: Job['totals'] | undefined;
}
