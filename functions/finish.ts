import { createServices, finishHandler, keepOldHeapSmall, keepYoungHeapSmall } from '../packages/pipeline/index.js';

keepYoungHeapSmall();
keepOldHeapSmall();

export const handler = finishHandler(createServices(process.env));
