"""`streamrec serve`: OpenAI's transcription API, Vosk's WebSocket protocol, and a web page."""
