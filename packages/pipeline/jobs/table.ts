import { BatchGetCommand, GetCommand, PutCommand, QueryCommand, UpdateCommand } from '@aws-sdk/lib-dynamodb';
import { TABLE } from '../../contract/index.js';
import { errorName, PassingFault } from '../runtime/errors.js';
import { NO_DEADLINE } from '../runtime/requests.js';
import type { Runtime } from '../runtime/runtime.js';

type Values = Record<string, unknown>;
export type IndexName = keyof typeof TABLE.indexes;

export interface IndexQuery {
  index: IndexName;
  value: string;
  newestFirst: boolean;
  limit: number;
  /** The sort key to carry on after. */
  after?: string | undefined;
}

/** The condition for a change that must not create its item. */
export const EXISTS = 'attribute_exists(#id)';
const BATCH_GET_LIMIT = 100;

/** The few DynamoDB calls that the pipeline makes. In an expression, `#name` is the attribute `name` and `:name` is `values.name`. */
export class Table {
  constructor(
    private readonly client: Runtime['dynamo'],
    private readonly name: string,
  ) {}

  async get<Item>(id: string): Promise<Item | undefined> {
    const command = new GetCommand({ TableName: this.name, Key: { id }, ConsistentRead: true });
    return (await this.client.send(command)).Item as Item | undefined;
  }

  /** By id, without the items that are gone. */
  async getMany<Item>(ids: string[]): Promise<Map<string, Item>> {
    const found = new Map<string, Item>();
    for (let start = 0; start < ids.length; start += BATCH_GET_LIMIT) {
      let keys: Values[] = ids.slice(start, start + BATCH_GET_LIMIT).map((id) => ({ id }));
      await this.client.requests.retry(async ({ noteProgress }) => {
        const RequestItems = { [this.name]: { Keys: keys, ConsistentRead: true } };
        const answer = await this.client.send(new BatchGetCommand({ RequestItems }));
        for (const item of answer.Responses?.[this.name] ?? []) found.set(item.id, item as Item);
        const unread = answer.UnprocessedKeys?.[this.name]?.Keys ?? [];
        if (unread.length < keys.length) noteProgress();
        keys = unread;
        if (unread.length > 0) throw new PassingFault('The table is throttling reads.');
      }, NO_DEADLINE);
    }
    return found;
  }

  /** False if the condition does not hold. */
  async put(item: object, condition: string, values: Values = {}): Promise<boolean> {
    const input = { TableName: this.name, Item: item, ConditionExpression: condition, ...bind(condition, values) };
    return (await this.client.send(new PutCommand(input)).catch(unlessRefused)) !== undefined;
  }

  /** The item as it is afterwards, or undefined if the condition does not hold. */
  async update<Item>(id: string, change: string, condition: string, values: Values): Promise<Item | undefined> {
    const command = new UpdateCommand({
      TableName: this.name,
      Key: { id },
      UpdateExpression: change,
      ConditionExpression: condition,
      ReturnValues: 'ALL_NEW',
      ...bind(`${change} ${condition}`, values),
    });
    return (await this.client.send(command).catch(unlessRefused))?.Attributes as Item | undefined;
  }

  async query({ index, value, newestFirst, limit, after }: IndexQuery): Promise<string[]> {
    const beyond = after === undefined ? '' : ` AND #${TABLE.indexSortKey} ${newestFirst ? '<' : '>'} :after`;
    const condition = `#${TABLE.indexes[index]} = :value${beyond}`;
    const command = new QueryCommand({
      TableName: this.name,
      IndexName: index,
      KeyConditionExpression: condition,
      ScanIndexForward: !newestFirst,
      Limit: limit,
      ...bind(condition, { value, after }),
    });
    return ((await this.client.send(command)).Items ?? []).map((item) => item[TABLE.indexSortKey]);
  }
}

function bind(expression: string, values: Values): object {
  const names = (expression.match(/#\w+/g) ?? []).map((name) => [name, name.slice(1)]);
  const used = (expression.match(/:\w+/g) ?? []).map((name) => [name, values[name.slice(1)]]);
  return {
    ExpressionAttributeNames: Object.fromEntries(names),
    ...(used.length > 0 && { ExpressionAttributeValues: Object.fromEntries(used) }),
  };
}

function unlessRefused(error: unknown): undefined {
  if (errorName(error) !== 'ConditionalCheckFailedException') throw error;
}
