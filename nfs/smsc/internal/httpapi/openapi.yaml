openapi: 3.0.3
info:
  title: sbiproxy service centre
  version: "1"
  description: Applications send short messages to phones, and receive messages and status changes.
  license: {name: Apache-2.0}
servers:
  - url: /
security:
  - bearer: []
  - basic: []

paths:
  /v1/messages:
    post:
      operationId: sendMessage
      summary: Send a message
      description: The answer comes once the message is durable. A long message is split, and has one ID and one status.
      parameters:
        - name: Idempotency-Key
          in: header
          description: A repeat with the same key and body sends nothing, and returns the first message as it is now.
          schema: {type: string}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewMessage"}
            example: {from: "7000", to: "+15550100001", text: hello}
      responses:
        "202":
          description: The message is stored.
          headers:
            Location: {required: true, description: The path of the message., schema: {type: string}}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Message"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403":
          description: "`from` is not the application's (SENDER_NOT_ALLOWED), or the recipient may not receive SMS (RECIPIENT_BARRED)."
          content: &problem
            application/problem+json:
              schema: {$ref: "#/components/schemas/Problem"}
        "404":
          description: No subscriber or application has the number (UNKNOWN_NUMBER).
          content: *problem
        "422":
          description: The Idempotency-Key was used with another body (IDEMPOTENCY_KEY_REUSED).
          content: *problem
        "429":
          description: RATE_LIMIT_EXCEEDED, RECIPIENT_QUEUE_FULL, APPLICATION_QUEUE_FULL or EVENT_BACKLOG_FULL.
          headers:
            Retry-After: {required: true, description: Seconds to wait., schema: {type: integer}}
          content: *problem
        5XX: {$ref: "#/components/responses/Failure"}
      callbacks:
        webhook:
          "{webhook}":
            post:
              operationId: receiveEvent
              summary: An event, posted to the webhook in the application's settings
              description: An event may come more than once, and always has the same webhook-id.
              security: []
              parameters:
                - {name: webhook-id, in: header, required: true, schema: {type: string}}
                - {name: webhook-timestamp, in: header, required: true, description: Unix time of this attempt., schema: {type: integer}}
                - name: webhook-signature
                  in: header
                  required: true
                  description: "`v1,` and the base64 HMAC-SHA256 of `webhook-id.webhook-timestamp.body`, keyed with the webhook secret, or else the token."
                  schema: {type: string, pattern: "^v1,"}
              requestBody:
                required: true
                content:
                  application/json:
                    schema: {$ref: "#/components/schemas/Event"}
              responses:
                2XX: {description: The application has the event.}
                "400": {description: A status event is dropped. A message is posted again. So it is with 413 and 422.}
                default: {description: The event is posted again later.}
    get:
      operationId: listMessages
      summary: List the application's messages
      description: They come by ID, highest first. A page may be short, or even empty, without being the last.
      parameters:
        - {name: status, in: query, schema: {$ref: "#/components/schemas/Status"}}
        - {name: to, in: query, description: Only those for this number., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: cursor, in: query, description: The `next` of the page before., schema: {type: string}}
      responses:
        "200":
          description: A page.
          content:
            application/json:
              schema:
                type: object
                required: [messages]
                properties:
                  messages: {type: array, items: {$ref: "#/components/schemas/Message"}}
                  next: {type: string, description: It is absent on the last page.}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        5XX: {$ref: "#/components/responses/Failure"}

  /v1/messages/{id}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: string}}
    get:
      operationId: getMessage
      summary: Look up a message
      responses:
        "200": {$ref: "#/components/responses/Message"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/NotFound"}
        5XX: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: cancelMessage
      summary: Cancel a message that still waits
      responses:
        "200": {$ref: "#/components/responses/Message"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409":
          description: The message has ended in another way (ALREADY_FINAL), or is on its way to the phone (SENDING).
          content: *problem
        5XX: {$ref: "#/components/responses/Failure"}

  /v1/events:
    get:
      operationId: pollEvents
      summary: Take events, for an application that has no webhook
      description: An event that is not acknowledged within 30 seconds is offered again.
      parameters:
        - {name: wait, in: query, description: Seconds to wait if there is no event., schema: {type: integer, minimum: 0, maximum: 60, default: 0}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 100, default: 100}}
        - {name: type, in: query, description: Only events of this type., schema: {type: string, enum: [message, status]}}
      responses:
        "200":
          description: The events. Messages come before status changes, and each in order.
          content:
            application/json:
              schema:
                type: object
                required: [events]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        5XX: {$ref: "#/components/responses/Failure"}

  /v1/events/ack:
    post:
      operationId: acknowledgeEvents
      summary: Remove events that the application has dealt with
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [acks]
              properties:
                acks: {type: array, maxItems: 100, items: {type: string}, description: The `ack` of each event.}
      responses:
        "204": {description: "The events are gone, or were already."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        5XX: {$ref: "#/components/responses/Failure"}

  /v1/openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This file
      security: []
      responses:
        "200":
          description: This file.
          content:
            application/yaml: {}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: The application's token.}
    basic: {type: http, scheme: basic, description: The application's ID and token.}

  responses:
    Message:
      description: The message.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Message"}
    Invalid: {description: The request is malformed., content: *problem}
    Unauthorized: {description: The token is missing or wrong., content: *problem}
    NotFound: {description: "The application has no such message, or it is no longer kept.", content: *problem}
    Failure:
      description: After a 503 nothing has changed. After a 500 or 504 it may have, so repeat a message with its Idempotency-Key.
      content: *problem

  schemas:
    NewMessage:
      type: object
      additionalProperties: false
      required: [to]
      description: It has either `text` or `data`.
      properties:
        from: {type: string, description: One of the application's numbers or names. The default is its first.}
        to: {type: string, description: "A number, in international form with `+`, or as a phone would dial it."}
        text: {type: string, description: "Text in any script, of up to 255 segments."}
        data: {type: string, format: byte, description: Binary content.}
        flash: {type: boolean, default: false, description: The phone shows the message at once (class 0).}
        destinationPort: {$ref: "#/components/schemas/Port"}
        sourcePort: {$ref: "#/components/schemas/Port"}
        validity: {type: integer, minimum: 1, description: "Seconds for which delivery is tried, from `sendAt` or from now. The centre's limit caps it."}
        sendAt: {type: string, format: date-time, description: The message waits until then.}
        priority: {$ref: "#/components/schemas/Priority"}
        notify: {type: boolean, default: true, description: The end of the message is reported by a status event.}

    Message:
      type: object
      required: [id, status, from, to, segments, priority, createdAt, validUntil]
      properties:
        id: {type: string, pattern: "^[1-9][0-9]{0,9}$", description: It is the message_id in SMPP too.}
        status: {$ref: "#/components/schemas/Status"}
        reason: {type: string, description: "Why it was not delivered, for people."}
        from: {type: string}
        to: {type: string}
        segments: {type: integer, minimum: 1, maximum: 255}
        priority: {$ref: "#/components/schemas/Priority"}
        createdAt: {type: string, format: date-time}
        sendAt: {type: string, format: date-time}
        validUntil: {type: string, format: date-time}
        finishedAt: {type: string, format: date-time}

    Event:
      oneOf:
        - $ref: "#/components/schemas/MessageEvent"
        - $ref: "#/components/schemas/StatusEvent"
      discriminator:
        propertyName: type
        mapping:
          message: "#/components/schemas/MessageEvent"
          status: "#/components/schemas/StatusEvent"

    MessageEvent:
      type: object
      description: A message to one of the application's numbers, joined from its segments. It has `text`, or `data` if it is binary.
      required: [type, id, from, to, time]
      properties:
        type: {type: string, enum: [message]}
        id: {type: string}
        from: {type: string, description: An international number has its `+`.}
        to: {type: string}
        time: {type: string, format: date-time}
        text: {type: string}
        data: {type: string, format: byte}
        destinationPort: {$ref: "#/components/schemas/Port"}
        sourcePort: {$ref: "#/components/schemas/Port"}
        incomplete: {type: boolean, description: Some of its segments never came.}
        ack: {$ref: "#/components/schemas/Ack"}

    StatusEvent:
      type: object
      description: The end of a message that the application sent.
      required: [type, id, status, from, to, time]
      properties:
        type: {type: string, enum: [status]}
        id: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        reason: {type: string}
        from: {type: string}
        to: {type: string}
        time: {type: string, format: date-time}
        ack: {$ref: "#/components/schemas/Ack"}

    Status: {type: string, enum: [queued, delivered, expired, failed, cancelled], description: All but queued are final.}
    Priority: {type: integer, minimum: 0, maximum: 31, description: "0 is the highest, and 24 the default. The application's highestPriority caps it."}
    Port: {type: integer, minimum: 0, maximum: 65535, description: An application port on the phone or at the sender.}
    Ack: {type: string, description: "In a poll, what to post to /v1/events/ack."}

    Problem:
      type: object
      required: [status, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        detail: {type: string}
        cause: {type: string}
        invalidParams:
          type: array
          items:
            type: object
            required: [param]
            properties:
              param: {type: string}
              reason: {type: string}
